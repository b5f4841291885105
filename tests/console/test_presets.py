import pytest

from meek.console.presets import Preset, parse_preset


def test_a_preset_is_read_in_any_case_and_spacing():
    text = "Fire: house:  EMERGENCY , send 2 Fire + ladder,send anyone, within 8 min, for 1h30m,"
    crew = (("fire", "ladder"), ("fire", "ladder"), ())
    assert parse_preset(text) == Preset("Fire: house", "emergency", crew, 480, 5400)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Fall", "must be a name, a colon"),
        (": urgent", "must be a name, a colon"),
        ("Fall: urgnet", "in 'Fall', 'urgnet' is not a priority"),
        ("Fall: within 8", "needs a unit"),
        ("Fall: for ever", "not a length of time"),
        ("Fall: send 2", "must say whom"),
        ("Fall: send 30 aid, send 3 medic", "from 1 to 32"),
    ],
)
def test_a_fault_in_a_preset_is_named(text, words):
    with pytest.raises(ValueError, match=words):
        parse_preset(text)
