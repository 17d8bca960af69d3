"""How a public class holds the internal record that does its work.

Every member of a public class without an underscore is kept for good. So the record goes under a
special name, which only this module and the class itself use.
"""

from typing import Any, Generic, TypeVar

from sgtransform.errors import InputTypeError

R = TypeVar("R")


class Cover(Generic[R]):
    __record__: R


C = TypeVar("C", bound=Cover[Any])


def covering(kind: type[C], record: Any, **known: Any) -> C:
    """A public object for a record. `known` gives private attributes that the caller has."""
    cover = kind.__new__(kind)
    vars(cover).update({f"_{name}": value for name, value in known.items()}, __record__=record)
    return cover


def record_of(name: str, given: Any, kind: type[Cover[R]], remedy: str = "") -> R:
    """The record behind the argument `name`."""
    if not isinstance(given, kind):
        message = f"{name} must be a {kind.__name__}, not {type(given).__name__}. {remedy}"
        raise InputTypeError(message.strip())
    return given.__record__
