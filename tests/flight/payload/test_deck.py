import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from tests.support import ARM, INERTIA, answers, at, faults, fly, rig_document

DECK_INERTIA = [[0.5, 0.05, -0.1], [0.05, 0.9, 0.02], [-0.1, 0.02, 0.6]]
DECK = {"inertia_kg_m2": DECK_INERTIA, "max_rate_deg_s": 30, "travel_deg": 120, "encoder_steps": 2**18}
TURN = at(0.5, "deck", angle_deg=100)


def flown(*commands, deck=None, **tables):
    return fly(
        rig_document(deck=DECK | (deck or {})), command=[ARM, *commands], **({"duration_s": 6} | tables)
    )


def test_the_flight_sides_momentum_follows_the_deck_while_the_platform_tumbles():
    result = flown(TURN, control={"law": "none"}, truth={"rate_deg_s": [4, -3, 2]})
    state, truth, angle_rad = result["state"], result["truth"], result["deck"]["angle_rad"][:, 0]
    turn = Rotation.from_rotvec(np.outer(angle_rad, [0, 0, 1])).as_matrix()
    inertia = INERTIA + turn @ DECK_INERTIA @ turn.transpose(0, 2, 1) - 0.004 * 4 / 3 * np.eye(3)
    own_nms = np.einsum("nij,nj->ni", inertia, truth["rate_rad_s"]) + state["stored_momentum_nms"]
    assert np.degrees(angle_rad[-1]) == pytest.approx(100, abs=0.01)
    assert np.abs(state["stored_momentum_nms"]).max() > 0.3
    assert (
        np.abs(Rotation.from_quat(truth["quat"]).apply(own_nms) - truth["momentum_lab_nms"][0]).max() < 1e-4
    )


def test_the_laws_inertia_follows_the_deck(tmp_path):
    (tmp_path / "spy.py").write_text(
        "from airbearing import Law\n"
        "class Spy(Law):\n"
        "    def torque(self, state):\n"
        "        return [1e-6 * state.inertia_kg_m2[0, 0], 0, 0]\n"
    )
    result = flown(at(0.5, "deck", angle_deg=90), folder=tmp_path, control={"law": "spy.py:Spy"})
    seen_kg_m2 = 1e6 * result["state"]["torque_nm"][[10, -2], 0]
    assert seen_kg_m2[1] - seen_kg_m2[0] == pytest.approx(0.9 - 0.5, abs=0.01)


def test_the_body_holds_still_while_the_deck_turns_because_its_reaction_is_fed_forward():
    known, unknown = (
        flown(TURN),
        flown(TURN, truth={"rig": {"deck.0.inertia_kg_m2": np.multiply(DECK_INERTIA, 2).tolist()}}),
    )
    worst_deg = [np.degrees(np.nanmax(r["error"]["attitude_rad"])) for r in (known, unknown)]
    assert worst_deg[0] < 0.02 and worst_deg[1] > 20 * worst_deg[0]
    assert answers(known, "deck")[-1][0] == "done" and not faults(known)


def test_safe_stops_the_deck():
    result = flown(TURN, at(2, "safe"), duration_s=3)
    assert result["deck"]["rate_rad_s"][199] > 0.5 and abs(result["deck"]["rate_rad_s"][230]) < 1e-5
    assert not result["deck_command"]["rate_rad_s"][200:].any() and answers(result, "deck")[-1][0] == "failed"


def test_a_stuck_deck_is_named_and_stopped_and_the_platform_flies_on():
    result = flown(TURN, at(2, "inject", fault="stuck", device="deck0"))
    assert faults(result) == [("servo_stuck", "isolate")] and result.summary["faults"][0]["t_s"] < 2.3
    assert result.summary["final_mode"] == "armed" and result.summary["final_error_deg"] < 0.2
    assert not result["deck_command"]["rate_rad_s"][240:].any()


@pytest.mark.parametrize("deck", [{"encoder_steps": 4096, "rate_hz": 20}, {"lag_s": 0}, {"lag_ms": 200}])
def test_a_coarse_or_slow_servo_arrives_at_the_end_of_its_travel_with_no_false_alarm(deck):
    result = flown(at(0, "deck", angle_deg=-120), deck=deck, duration_s=12)
    assert not faults(result) and answers(result, "deck")[-1][0] == "done"
    assert np.degrees(result["deck"]["angle_rad"]).min() > -120.2


def test_an_angle_beyond_the_travel_is_refused():
    with pytest.raises(InputError, match="only 120 deg"):
        flown(at(1, "deck", angle_deg=121))
