"""The base of everything a user writes in a scenario, and the way it says what is wrong with it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ModelWrapValidatorHandler, ValidationInfo, model_validator

Array: TypeAlias = NDArray[np.float64]
KeyPath: TypeAlias = tuple[str | int, ...]


@dataclass(frozen=True)
class Mistake:
    """Something wrong at `path`, counted from the record that found it, with the likely fix."""

    path: KeyPath
    message: str
    fix: str = ""


@runtime_checkable
class MistakeCollector(Protocol):
    """A validation context that collects mistakes, so that one of them does not hide the next."""

    def note(self, raw: object, mistakes: Sequence[Mistake]) -> None: ...


class Record(BaseModel):
    """Frozen data with finite numbers and no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def mistakes(self) -> Iterator[Mistake]:
        """Fields that are valid one by one but contradict each other. Series are not read yet."""
        return iter(())

    @model_validator(mode="wrap")
    @classmethod
    def _check_together(cls, raw: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        record = handler(raw)
        if record is not raw and (found := list(record.mistakes())):
            if not isinstance(info.context, MistakeCollector):
                raise ValueError("; ".join(mistake.message for mistake in found))
            info.context.note(raw, found)
        return record


def suggest(word: str, choices: Iterable[str]) -> str:
    """The fix for a word that is none of `choices`."""
    known = list(dict.fromkeys(choices))
    if close := get_close_matches(word, known, n=1):
        return f"did you mean {close[0]}?"
    if not known:
        return "there are none to choose from"
    return f"choose from {', '.join(known[:12])}{', …' if len(known) > 12 else ''}"
