import pytest

import lpctorch as lpc
from lpctorch.notices import Doubt, command_line, gathering, option, tell


def test_only_a_doubt_warns_if_nobody_gathers():
    with pytest.warns(lpc.DataWarning) as caught:
        tell("plain", Doubt("doubtful"))
    assert [str(each.message) for each in caught] == ["doubtful"]
    assert caught[0].filename == __file__


def test_the_innermost_block_gathers_each_notice_once():
    with gathering() as outer:
        with gathering() as inner:
            tell("one", Doubt("two"), "one")
        tell("three")
    assert (inner, outer) == (["one", "two"], ["three"])
    assert [each.warns for each in inner] == [False, True]


def test_a_refusal_carries_the_notices_before_it():
    with pytest.raises(lpc.InputError) as caught, gathering():
        tell("first")
        with gathering():
            tell("second")
            raise lpc.InputError("refused")
    assert caught.value.__notes__ == ["first", "second"]


@pytest.mark.parametrize(
    ("value", "python", "flags"),
    [
        (True, "x=True", "--x"),
        (False, "x=False", "--x false"),
        (None, "x=None", "--x null"),
        (1, "x=1", "--x 1"),
        (",", "x=','", "--x ,"),
        (..., "x=", "--x"),
    ],
)
def test_an_option_is_worded_for_its_reader(value, python, flags):
    with command_line():
        assert option("x", value) == flags
    assert option("x", value) == python
