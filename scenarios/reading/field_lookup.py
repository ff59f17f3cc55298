"""Finds the part of a schema that stands behind a place in a document."""

from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, TypeAdapter
from pydantic.fields import FieldInfo

from ...base.record import KeyPath
from ..series.field import Series
from ..series.spec import SeriesFile


def _leaves(annotation: Any) -> Iterator[Any]:
    """The types and literals inside unions, containers and `Annotated`."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None or origin is Literal:
        yield SeriesFile if annotation is Series else annotation
    else:
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _leaves(argument)


def choices(field: FieldInfo) -> list[Any]:
    return [choice for leaf in _leaves(field.annotation) if get_origin(leaf) is Literal for choice in get_args(leaf)]


@cache
def fields_of(model: type[BaseModel]) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


def model_at(root: type[BaseModel], data: Any, path: KeyPath) -> type[BaseModel] | None:
    """The record that the mapping at `path` is meant to be."""
    models = [root]
    for key in path:
        if isinstance(key, str):
            field = fields_of(_likeliest(models, data)).get(key)
            leaves = _leaves(field.annotation) if field else ()
            models = [leaf for leaf in leaves if isinstance(leaf, type) and issubclass(leaf, BaseModel)]
            if not models:
                return None
        data = data[key]
    return _likeliest(models, data)


def _likeliest(models: list[type[BaseModel]], data: Any) -> type[BaseModel]:
    def fit(model: type[BaseModel]) -> tuple[int, int]:
        shared = [(field, data[key]) for key, field in fields_of(model).items() if key in data]
        return sum(value in choices(field) for field, value in shared if field.is_required()), len(shared)

    return max(models, key=fit) if len(models) > 1 and isinstance(data, dict) else models[0]


@cache
def stand_ins(model: type[BaseModel], key: str) -> tuple[Any, Any] | None:
    """Two valid values for a field, as far apart as can be found."""
    field = fields_of(model).get(key)
    if field is None:
        return None
    annotation: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    valid = []
    for candidate in (*choices(field), 0, 0.001, 1, 0.999, 9973, "?", "??"):
        try:
            TypeAdapter(annotation).validate_python(candidate)
        except (ValueError, TypeError):
            continue
        valid.append(candidate)
    return (valid[0], valid[-1]) if valid else None
