import numpy as np
import pytest
from scipy.spatial.distance import pdist

from core.structures.structure import Role, guess_role, unused_color


@pytest.mark.parametrize(
    "name", ["Met 3", "met_12", "Mets", "Metastasis", "metastases left", "GTV1", "Schwannoma"]
)
def test_a_lesions_name_makes_it_a_target_unless_its_type_denies_that(name):
    assert (guess_role(name, ""), guess_role(name, "CONTROL")) == (Role.TARGET, Role.OTHER)


@pytest.mark.parametrize("name", ["Metal artefact", "Helmet", "Meter"])
def test_other_words_with_met_in_them_are_no_targets(name):
    assert guess_role(name, "") is Role.OTHER


def test_forty_targets_get_bright_colours_that_differ():
    colors = []
    for _ in range(40):
        colors.append(unused_color(Role.TARGET, colors))
    assert pdist(colors).min() > 12
    assert np.max(colors, axis=1).min() > 150


class Counted(list):
    """A list that counts how many of its colours are looked at."""

    looked_at = 0

    def __iter__(self):
        self.looked_at += len(self)
        return super().__iter__()

    def __contains__(self, color):
        self.looked_at += len(self)
        return super().__contains__(color)


def test_a_thousand_labels_cost_no_more_looks_than_a_hundred_and_neighbours_differ():
    colors, looks = Counted(), {}
    for count in range(1, 1001):
        colors.append(unused_color(Role.TARGET, colors))
        looks[count] = colors.looked_at
    assert looks[1000] == looks[100]
    assert len(set(colors[-40:])) == 40
