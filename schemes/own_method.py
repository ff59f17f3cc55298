"""A user's method on a scheme's plant: runs its code, checks it, and adds it to the scheme.

Only `open_method` and `opened` run the user's code. Whatever reads a scenario without running it sees a stand-in.
"""

import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from pydantic import ValidationError

from ..base.own_code import CodeLoader, file_of
from ..base.record import Mistake, Record, suggest
from ..protocol.contract import NO_MESSAGES, Contract
from ..protocol.messages import COORDINATOR
from ..scenarios.base import Scenario
from ..scenarios.errors import InputError, Problem
from ..scenarios.own_methods import installed_methods, is_path
from ..scenarios.reading.error_text import complaint, unknown_key
from ..scenarios.reading.field_lookup import fields_of
from .base import Method, Part, Scheme
from .registry import find_scheme

S = TypeVar("S", bound=Scenario)
_UNOPENED = Method("A method whose code has not been run", "", NO_MESSAGES)
_EXAMPLE = "`gridlet init --method SCHEME DIR` writes one to start from"


def scheme_of(scenario: Scenario) -> Scheme[Any]:
    """Returns the scenario's scheme, whose `methods` hold the scenario's method. It runs none of the user's code."""
    scheme = find_scheme(scenario.scheme)
    if not scenario.has_own_method:
        return scheme
    extended = copy(scheme)
    methods = {**scheme.methods, scenario.method: scenario._own_method or _UNOPENED}
    # A scheme's own `cast` knows only that scheme's methods.
    vars(extended).update(methods=methods, cast=partial(Scheme.cast, extended))
    return extended


def is_unopened(scenario: Scenario) -> bool:
    return scenario.has_own_method and scenario._own_method is None


def method_path(scenario: Scenario) -> str:
    """Returns `file.py:Name` or `package.module:Name` for a user's method, and nothing for one of the scheme's."""
    if not scenario.has_own_method:
        return ""
    return scenario.method if is_path(scenario.method) else installed_methods(scenario.scheme)[scenario.method]


def opened(scenario: S) -> S:
    """Returns the scenario with its own method's code run. Raises `InputError` if the method is unfit."""
    if not is_unopened(scenario):
        return scenario
    scenario = scenario.model_copy()
    if mistakes := open_method(scenario):
        raise InputError(
            Problem("scenario", found.message, field=".".join(map(str, found.path)), fix=found.fix)
            for found in mistakes
        )
    return scenario


def open_method(scenario: Scenario) -> list[Mistake]:
    """Runs the code of the scenario's own method and, if it has no mistakes, keeps the method in the scenario."""
    try:
        # What the file prints must not end up in the output of --json.
        with redirect_stdout(sys.stderr):
            method = CodeLoader("").find(method_path(scenario))
            if not isinstance(method, Method):
                kind = "a class" if isinstance(method, type) else f"a {type(method).__name__}"
                return [Mistake(("method",), f"{scenario.method_name} is {kind}, not a gridlet.Method", _EXAMPLE)]
            if found := list(_form_mistakes(method, scenario)) or list(_tuning_mistakes(method, scenario)):
                return found
            scenario._own_method = method
            parts = scheme_of(scenario).cast(scenario)
    except (Exception, SystemExit) as error:
        scenario._own_method = None
        return [Mistake(("method",), f"{scenario.method_name} cannot be loaded: {_cause(error, scenario)}")]
    if found := list(_cast_mistakes(method, parts, scenario)):
        scenario._own_method = None
    elif method.architecture == "distributed" and all(part.name != COORDINATOR for part in parts):
        scenario._own_method = replace(method, architecture="peer_to_peer")
    return found


def with_built_in_method(scenario: S, method: str) -> S:
    """Returns the scenario with one of the scheme's methods, and without the tuning of the user's own."""
    update: dict[str, Any] = {"method": method}
    if scenario.has_own_method:
        own_keys = {*scheme_of(scenario).methods[scenario.method].defaults, *scenario.tuning_for_own_methods}
        kept = scenario.tuning.model_dump(exclude_unset=True, exclude=own_keys)
        update["tuning"] = type(scenario.tuning).model_validate(kept)
    return scenario.model_copy(update=update)


def _cause(error: BaseException, scenario: Scenario) -> str:
    file = file_of(scenario.method)
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
    return f"{f'line {lines[-1]}: ' if lines else ''}{type(error).__name__}: {error}"


def _form_mistakes(method: Method, scenario: Scenario) -> Iterator[Mistake]:
    def mistake(message: str, fix: str) -> Mistake:
        return Mistake(("method",), f"{scenario.method_name} {message}", fix)

    if method.scheme and method.scheme != scenario.scheme:
        yield mistake(f"is a method of the {method.scheme} scheme", f"give it a scenario with scheme: {method.scheme}")
        return
    if not isinstance(method.contract, Contract):
        yield mistake("has no contract", "give it contract=Contract(Route(…), …)")
    if not method.controllers or not (isinstance(method.controllers, Mapping) or callable(method.controllers)):
        yield mistake("has no controllers", 'give it controllers={"role": Class, …}')
    elif isinstance(method.controllers, Mapping):
        roles = find_scheme(scenario.scheme).default_roles(scenario)
        for role in method.controllers:
            if role not in roles:
                yield mistake(f"has the role {role}, which the {scenario.scheme} scheme lacks", suggest(role, roles))
    if isinstance(method.tuning, Mapping):
        if unknown := [key for key in method.tuning if key not in type(scenario.tuning).model_fields]:
            yield mistake(f"gives tuning.{unknown[0]} no type", "give it a subclass of Record as its tuning")
    elif not (isinstance(method.tuning, type) and issubclass(method.tuning, Record)):
        yield mistake("has a tuning that is no subclass of Record", "give the class, not an object of it")


def _tuning_mistakes(method: Method, scenario: Scenario) -> Iterator[Mistake]:
    model = Record if isinstance(method.tuning, Mapping) else method.tuning
    given = scenario.own_method_tuning
    for key in given:
        if key not in fields_of(model):
            mistake = unknown_key(("tuning", key), model, given)
            keys = [*fields_of(model), *type(scenario.tuning).model_fields]
            yield mistake if "did you mean" in mistake.fix else replace(mistake, fix=suggest(key, keys))
    try:
        method.settings(scenario)
    except ValidationError as error:
        for found in error.errors(include_url=False):
            if found["type"] != "extra_forbidden" or len(found["loc"]) > 1:
                yield complaint(found, ("tuning", *found["loc"]), model if len(found["loc"]) == 1 else None)


def _cast_mistakes(method: Method, parts: Any, scenario: Scenario) -> Iterator[Mistake]:
    def mistake(message: str, fix: str) -> Mistake:
        return Mistake(("method",), f"{scenario.method_name} {message}", fix)

    if not parts or not all(isinstance(part, Part) for part in parts):
        yield mistake("has no controller in this scenario", "give each role of the scheme a class")
        return
    if len({part.name for part in parts}) < len(parts):
        yield mistake("has two controllers of one name", "give each slice a name of its own")
    roles = {*(part.role for part in parts), *(method.controllers if isinstance(method.controllers, Mapping) else ())}
    for route in method.contract.routes:
        for role in {route.sender, route.receiver} - roles:
            yield mistake(f"routes {route.message.kind} by the role {role}, which has no class", suggest(role, roles))
    classes = [*method.contract.kinds.values(), *(type(part.setup) for part in parts)]
    names = [*(kind.__qualname__ for kind in classes), *(part.controller.rpartition(":")[2] for part in parts)]
    for name in dict.fromkeys(name for name in names if "." in name):
        yield mistake(f"uses {name}, which other processes cannot find", "define it at the top level of the file")
