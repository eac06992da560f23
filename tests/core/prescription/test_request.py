"""Names, wildcards and protocols, as the command line and the API take them."""

from dataclasses import replace

import pytest

from core import InputError, VolumeLimit
from core.case.request import problem_for
from core.prescription.protocol_files import Protocol, find_protocol, load_protocol, save_protocol
from core.structures.structure import Role
from tests.support import shapes


def ball(name, place, diameter_mm, role=Role.TARGET):
    return shapes.structure(shapes.ball((45 * place, 0, 0), diameter_mm / 2, 1.0), name, role)


CASE = shapes.case(
    ball("Met 1", 0, 34),
    ball("Met 2", 1, 25),
    ball("met [3]: left", 2, 8),
    ball("Brain", 0, 60, Role.OTHER),
    ball("Brain stem", 3, 10, Role.CRITICAL),
    ball("Cochlea", 4, 4, Role.CRITICAL),
    ball("Cochlea copy", 4, 4, Role.OTHER),
    ball("*Skull", 0, 70, Role.OTHER),
    ball("Old skull", 5, 8, Role.OTHER),
)


def doses(**request):
    return [
        (t.structure.name, t.prescription_gy) for t in problem_for(CASE, use_skin=False, **request).targets
    ]


def limits(**request):
    return {
        each.structure.name: (each.max_gy, each.mean_gy, *((v.gy, v.cc) for v in each.volume_limits))
        for each in problem_for(CASE, use_skin=False, **request).avoid
    }


@pytest.mark.parametrize(
    ("targets", "wanted"),
    [
        (["MET *:20"], [("Met 1", 20), ("Met 2", 20), ("met [3]: left", 20)]),
        (["Met *:20", "Met 2:18"], [("Met 1", 20), ("Met 2", 18), ("met [3]: left", 20)]),
        (["Met 2:18", "Met *:20", "Met 1"], [("Met 2", 18), ("Met 1", 20), ("met [3]: left", 20)]),
        (["*[3]*:15 Gy"], [("met [3]: left", 15)]),
        (["*: left"], [("met [3]: left", 13)]),
        (["*skull"], [("*Skull", 13)]),
    ],
)
def test_wildcards(targets, wanted):
    assert doses(targets=targets) == wanted


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"targets": ["Lesion *:20"]}, r'matches "Lesion \*".*Met 1'),
        ({"targets": ["Met ?"]}, "no structure named"),
        ({"targets": ["Met 1", "met 1:20"]}, "twice"),
        ({"targets": ["Met *"], "avoid": ["Met *"]}, "only targets"),
        ({"targets": ["Met 1"], "avoid": ["Brain:V12"]}, "V12=5"),
        ({"targets": ["Met 1"], "avoid": ["Brain:V12=-1"]}, "volume allowed"),
        ({"targets": ["Met 1"], "dose_gy": 0}, "prescription"),
        ({"protocol": "glioma"}, "schwannoma"),
        ({}, "--target"),
    ],
)
def test_bad_requests_name_their_cause(request_, cause):
    with pytest.raises(InputError, match=cause):
        problem_for(CASE, **request_)


def test_limits_add_up_and_the_stricter_wins():
    avoid = ["Brain:V12=5:v10Gy=8cc", "brain:V12=7", "Met *:max=3", "Coch*a:mean=4"]
    assert limits(targets=["Met 1", "Met 2"], avoid=avoid) == {
        "Brain": (None, None, (12, 5), (10, 8)),
        "met [3]: left": (3, None),
        "Cochlea": (None, 4),
    }


def test_a_protocol_gives_what_flags_do_not():
    assert [gy for _, gy in doses(protocol="metastasis")] == [15, 18, 24]
    assert doses(protocol="Metastasis", targets=["Met 2", "Met 1:16"]) == [("Met 2", 18), ("Met 1", 16)]
    assert [gy for _, gy in doses(protocol="metastasis", dose_gy=20)] == [20] * 3
    assert limits(protocol="vestibular schwannoma") == {
        "Brain stem": (15, None),
        "Cochlea": (None, 4),
        "Cochlea copy": (None, 4),
    }
    assert limits(protocol="schwannoma", avoid=["Cochlea:mean=6:max=9"])["Cochlea"] == (9, 6)
    assert limits(protocol="avm") == {
        "Brain": (None, None, (12, 10)),
        "Brain stem": (15, None),
        "Cochlea": (9, None),
        "Cochlea copy": (9, None),
    }


def test_a_protocol_sets_only_what_it_states(tmp_path):
    (tmp_path / "p.toml").write_text('format = 1\nname = "P"\ndose_gy = 16\nleast_dose_percent = 85')
    problem = problem_for(CASE, protocol=tmp_path / "p.toml", coverage_percent=99, use_skin=False)
    assert (problem.goals.coverage_percent, problem.goals.min_dose_percent) == (99, 85)
    case = replace(CASE, prescription=replace(CASE.prescription, coverage_percent=98))
    assert find_protocol(tmp_path / "p.toml").applied_to(case).coverage_percent == 98


def test_a_saved_protocol_gives_back_every_targets_dose_and_the_brains_limit():
    wanted = find_protocol("metastasis").applied_to(CASE)
    wanted = wanted.with_aim(CASE.structure("Brain"), volume_limits=(VolumeLimit(gy=12, cc=5),))
    case = replace(CASE, prescription=wanted)
    saved = load_protocol(save_protocol(Protocol.from_case("Mine", case)))
    assert replace(CASE, prescription=saved.applied_to(CASE)).problem() == case.problem()
    assert find_protocol("mine").name == "Mine"
    with pytest.raises(InputError, match="by size"):
        Protocol.from_case("Odd", replace(case, prescription=wanted.with_aim(CASE.structures[0], dose_gy=30)))
