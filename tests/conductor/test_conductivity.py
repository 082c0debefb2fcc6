import pytest

from twin.common.errors import InputError
from twin.conductor.conductivity import Conductivity


@pytest.mark.parametrize("name", ["marrow", "other"])
def test_a_further_tissue_of_any_name_is_isotropic(name):
    along, across = Conductivity(other={name: 0.2}).along_and_across([name, "muscle"])
    assert (along.tolist(), across.tolist()) == ([0.2, 0.5], [0.2, 0.1])


def test_the_first_unknown_tissue_is_named():
    with pytest.raises(InputError, match=r'no tissue "bones"\. Did you mean "bone"'):
        Conductivity().along_and_across(["fat", "bones", "marrow", "gel"])
