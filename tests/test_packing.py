"""A run's state as JSON and plain arrays."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_proposals import KINDS

from fiestas._driver.checkpoint.packing import OtherLayout, Packer
from fiestas._kernels._random import Random
from fiestas._methods.protocol import Face
from fiestas._proposals.sobol import Stream

LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=3)
    | st.complex_numbers()
    | st.floats().map(np.float64)
    | st.lists(st.floats(), max_size=3).map(np.array)
    | st.builds(Face, st.integers(), st.integers())
)
TREES = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.integers(), inner),
    max_leaves=12,
)


def round_trip(state):
    text, arrays = Packer({}).pack(state)
    return Packer({number: array.copy() for number, array in arrays.items()}).unpack(text)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(TREES)
def test_anything_plain_comes_back_with_its_type(tree):
    assert repr(round_trip({"tree": tree})) == repr({"tree": tree})


def test_what_was_shared_is_shared_again():
    shared = {"a": np.ones(2)}
    one, other, alike = round_trip([shared, shared, dict(shared)])
    assert one is other is not alike
    assert one["a"] is alike["a"]


def test_an_array_keeps_its_number_and_no_number_is_used_again():
    packer, kept = Packer({}), np.ones(2)
    first = packer.pack([kept, np.zeros(2)])[1]
    second = packer.pack([np.zeros(3), kept])[1]
    assert [second[number] is kept for number in first.keys() & second.keys()] == [True]


@pytest.mark.filterwarnings("ignore:invalid value")  # some draws are outside the cube
@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"stream"}))
def test_a_proposal_draws_the_same_bits(kind):
    proposal = KINDS[kind](np.random.default_rng(0), 3)
    copy = round_trip([proposal])[0]
    points, again = (each.draw(Random(1), 2, 64) for each in (proposal, copy))
    np.testing.assert_array_equal(points.u, again.u)
    np.testing.assert_array_equal(proposal.log_density(points), copy.log_density(again))


def test_generators_go_on_from_their_positions():
    stream, other = Stream(Random(1), 3), Stream(Random(2), 3)
    stream.take(5), stream.rng.words(1)
    other.position, other.rng.position = round_trip([stream.position, stream.rng.position])
    for size in (7, 2**16):  # the second needs a new scramble
        np.testing.assert_array_equal(stream.take(size), other.take(size))
    with pytest.raises(ValueError, match="position"):
        Stream(Random(1), 4).position = stream.position


@pytest.mark.parametrize(
    "kind",
    [
        "os.system",
        "pathlib.Path",
        "fiestas._methods.paper.Paper",
        "fiestas._methods.protocol.batch_limit",
        "fiestas._methods.protocol.Generator",
        "fiestas._methods.protocol.Face axis",
        "fiestas._methods.gone.Face axis side",
    ],
)
def test_nothing_is_made_but_the_packages_records(kind):
    with pytest.raises(OtherLayout):
        Packer({}).unpack(json.dumps([[kind, [1]]]))
