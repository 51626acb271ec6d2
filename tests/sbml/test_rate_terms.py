"""The rewritings that tighten the bounds on a rate law keep its value."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from sbml_pathint._network import Program, expr as ex
from sbml_pathint._network.rate_terms import terms_of, with_fractions_reduced

numbers = st.sampled_from([0.5, 1.0, 2.0, 7.0]).map(ex.const)
formulas = st.recursive(
    numbers | st.sampled_from("XY").map(ex.symbol),
    lambda parts: st.one_of(
        st.builds(ex.apply, st.sampled_from(["add", "mul", "div", "max", "min"]), parts, parts),
        st.builds(ex.apply, st.just("pow"), parts, numbers),
        st.builds(lambda a, b, c: ex.div(ex.mul(a, b), ex.add(c, b)), parts, parts, parts),
        st.builds(lambda a, b, c: ex.choose(ex.apply("lt", a, ex.const(3.3)), b, c), parts, parts, parts),
    ),
    max_leaves=8,
)


@settings(max_examples=300)
@given(formulas)
def test_the_terms_add_up_to_the_formula(formula):
    counts = {"X": np.array([1.0, 4.0, 30.0]), "Y": np.array([9.0, 2.0, 11.0])}
    terms = terms_of(with_fractions_reduced(formula))
    found = sum(number * value for number, value in zip(terms.values(), Program(terms)(counts), strict=True))
    assert found + np.zeros(3) == pytest.approx(Program([formula])(counts)[0] + np.zeros(3), rel=1e-9)
