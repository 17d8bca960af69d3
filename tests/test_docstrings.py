"""Every public name says what it takes, and its examples run."""

import doctest
import inspect
import re

import numpy as np
import pytest

import sgtransform as sg

CLASSES = [getattr(sg, name) for name in sg.__all__]
MEMBERS = {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner in CLASSES
    for name in vars(owner)
    if name[0] != "_" or name == "__call__"
} | {owner.__name__: owner for owner in CLASSES}


@pytest.mark.parametrize("name", MEMBERS)
def test_the_docstring_has_each_argument_and_its_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    member, owner = MEMBERS[name], MEMBERS[name.partition(".")[0]]
    words = inspect.getdoc(member)
    assert words
    assert ">>>" in words or member is not owner
    function = vars(member).get("__init__") if inspect.isclass(member) else member
    if inspect.isroutine(function) and member is not sg.Axis:
        # Arguments that several methods share are explained once, with their class.
        explained = words + "".join(re.findall(r"^- .*", inspect.getdoc(owner), re.M))
        for argument in set(inspect.signature(function).parameters) - {"self", "_"}:
            assert re.search(rf"`{argument}\b|^ +(\w+, )*{argument}[:,]", explained, re.M), argument
    test = doctest.DocTestParser().get_doctest(words, {"np": np, "sg": sg}, name, None, 0)
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed
