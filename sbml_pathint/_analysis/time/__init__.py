"""From events and formulas in time to phases, and from phases to segments."""
