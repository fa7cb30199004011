import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikeio.matlab import LazyArray, arrays, blocks, flat, matlab_shape, permute


def lazy(array):
    elements = array.ravel("F")
    return LazyArray(array.shape, array.dtype, lambda start, stop: elements[start:stop])


@given(st.tuples(*[st.integers(1, 5)] * 3), st.permutations([0, 1, 2]), st.sampled_from([8, 40, 10_000]), st.booleans())
def test_permute_equals_numpy_at_any_block_size(shape, order, block_bytes, is_lazy):
    cube = np.arange(float(np.prod(shape))).reshape(shape)
    source = cube.reshape(matlab_shape(shape))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrays, "BLOCK_BYTES", block_bytes)
        result = permute(lazy(source) if is_lazy else source, order)
        streamed = np.concatenate(list(blocks(result)))
    assert result.shape == matlab_shape(cube.transpose(order).shape)
    assert streamed.tolist() == cube.transpose(order).ravel("F").tolist()


@given(st.integers(0, 30), st.integers(0, 30))
def test_flat_ranges_of_a_row_major_array_are_column_major(start, stop):
    cube = np.arange(24).reshape(2, 3, 4)
    assert flat(cube, start, stop).tolist() == cube.ravel("F")[start:stop].tolist()
