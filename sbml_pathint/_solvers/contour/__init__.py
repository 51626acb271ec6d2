"""The generating function on a circle, inverted by an FFT."""
