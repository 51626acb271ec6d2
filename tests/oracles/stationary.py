"""Stationary laws in a box, by the product formula and by banded elimination. They share no code with the package."""

import math

import numpy as np
from scipy.special import logsumexp


def birth_and_death_law(birth, death, size):
    """P(n) ∝ Π birth(k - 1)/death(k)"""
    n = np.arange(1.0, size)
    logs = np.append(0.0, np.log(birth(n - 1) / death(n)).cumsum())
    return np.exp(logs - logsumexp(logs))


def law_with_geometric_bursts(frequency, size, decay, length):
    """As much probability comes down across each count as goes up: decay(n + 1) P(n + 1) = Σ a(k) P(k) q^(n - k + 1)"""
    n = np.arange(float(length))
    log_q, log_frequency, log_decay = math.log(size / (1 + size)), np.log(frequency(n)), np.log(decay(n[1:]))
    logs, upwards = np.zeros(length), -math.inf
    for k in range(length - 1):
        upwards = log_q + np.logaddexp(upwards, log_frequency[k] + logs[k])
        logs[k + 1] = upwards - log_decay[k]
    return np.exp(logs - logsumexp(logs))


def law_in_a_box(reactions, shape):
    """`reactions` are (change, rate(*counts)), and steps out of the box are blocked. Every state must lead to 0.

    The states are eliminated from the last, without subtraction, so rare switches are weighed correctly.
    """
    counts, size = np.indices(shape).reshape(len(shape), -1), math.prod(shape)
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    width = max(abs(int(strides @ change)) for change, _ in reactions)
    band = np.zeros((size + width, 2 * width + 1))
    # A view [from, to] of the band, whose rows each start one place further left.
    rates = np.lib.stride_tricks.as_strided(band.ravel()[width:], (size, size), (16 * width, 8))
    for change, law in reactions:
        after = counts + np.array(change)[:, None]
        inside = np.flatnonzero(((after >= 0) & (after < np.array(shape)[:, None])).all(axis=0))
        rates[inside, inside + strides @ change] += (law(*counts.astype(float)) * np.ones(size))[inside]
    for k in range(size - 1, 0, -1):
        near = slice(max(k - width, 0), k)
        rates[near, k] /= rates[k, near].sum()
        rates[near, near] += np.outer(rates[near, k], rates[k, near])
    law = np.ones(size)
    for k in range(1, size):
        near = slice(max(k - width, 0), k)
        law[k] = law[near] @ rates[near, k]
    return (law / law.sum()).reshape(shape)
