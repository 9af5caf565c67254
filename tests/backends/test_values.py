"""Values on their way to R and back."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import pycausl_fusion as pf
from pycausl_fusion._backends.r import session, values


def awkward():
    return pd.DataFrame(
        {
            "größe 年齢": [1.5, np.nan, -np.inf],
            'x"); stop("no': pd.array([1, None, -(2**31) + 1], dtype="Int64"),
            "flag": pd.array([True, None, False], dtype="boolean"),
            "whole": [True, False, True],
            "stage": pd.Categorical(["é", None, "NA"], ["NA", "unused", "é"], ordered=True),
            "text": ["NA", None, "naïve\n'😀'"],
        }
    )


@given(arrays(st.sampled_from([float, np.int16, bool]), array_shapes(max_dims=3)))
def test_arrays_survive_the_wire(array):
    np.testing.assert_array_equal(values.from_r(values.to_r(array)), array)


def test_integers_too_large_for_r_cross_as_doubles():
    assert values.from_r(values.to_r(np.array([-(2**31), 2**40]))).tolist() == [-(2**31), 2**40]


def test_a_null_character_is_refused():
    with pytest.raises(pf.InputError, match="null character"):
        values.to_r("a\0b")


def test_a_frame_survives_r(rpy2):
    pd.testing.assert_frame_equal(session.call("identity", x=awkward()).value, awkward())


def test_r_sees_the_types_and_the_missing_values(rpy2):
    def each(function):
        found = session.call("lapply", X=awkward(), FUN=function).value
        assert list(found) == list(awkward())
        return [vector.tolist() for vector in found.values()]

    kinds = [each[0] for each in each("class")]
    assert kinds == ["numeric", "integer", "logical", "logical", "ordered", "character"]
    assert [missing[1] for missing in each("is.na")] == [True, True, True, False, True, True]
    assert not any(missing[0] or missing[2] for missing in each("is.na"))
    assert session.call("nchar", x="年齢é").value == [3]


def test_a_matrix_keeps_its_orientation(rpy2):
    matrix = np.arange(6.0).reshape(2, 3)
    assert session.call("rowSums", x=matrix).value.tolist() == [3, 12]
    np.testing.assert_array_equal(session.call("t", x=matrix).value, matrix.T)
