"""How a class declares the state that files hold, and how an object is rebuilt from that state.

A record is a tag and named fields. Neither is a name in the code, so classes and private attributes
can be renamed freely. Any change to a tag or to the fields needs a new format, with an upgrade.
"""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from sknetpop._core.storage.checks import Check, Sizes, look_up, require
from sknetpop._core.storage.paths import NamesFileMixin

StoredClass = TypeVar("StoredClass", bound=type)
#: scikit-learn keeps the choice of ``set_output`` under this name.
OUTPUT_CONFIG = "_sklearn_output_config"


@dataclasses.dataclass
class Record:
    """An object as a file holds it. See ``to_record`` for the field "public" of an estimator."""

    tag: str
    fields: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Field:
    """The declaration of one field of a stored class."""

    check: Check
    #: The attribute that holds it. "{}" stands for the field's own name.
    attribute: str = "{}"
    is_optional: bool = False


def private(check: Check, attribute: str = "_{}") -> Field:
    """Declare a field whose attribute has a leading underscore, or another name altogether."""
    return Field(check, attribute)


def optional(field: Check | Field) -> Field:
    """Declare a field that only some fits have."""
    return dataclasses.replace(_as_field(field), is_optional=True)


def _as_field(field: Check | Field) -> Field:
    return field if isinstance(field, Field) else Field(field)


@dataclasses.dataclass(frozen=True)
class Layout:
    """The declaration of a stored class, as ``stored`` got it."""

    tag: str
    kind: Any
    fields: dict[str, Field]
    #: Checks on the whole object, which run after those on its fields.
    rules: tuple[Check, ...]

    @property
    def attributes(self) -> dict[str, str]:
        """The name of the attribute that holds each field."""
        return {name: field.attribute.format(name) for name, field in self.fields.items()}


#: The declarations of all stored classes, by tag.
LAYOUTS: dict[str, Layout] = {}
_BY_CLASS: dict[type, Layout] = {}
#: The stored classes, other than estimators, that users may pass as parameters.
_SETTINGS: set[type] = set()


def stored(
    tag: str, fields: Mapping[str, Any], *rules: Check
) -> Callable[[StoredClass], StoredClass]:
    """Let files hold a class. The fields are checked in order, and then the rules on the whole.

    Each field is a ``Check`` or a ``Field``.
    """

    def declare(kind: StoredClass) -> StoredClass:
        # Names are compared, since reloading a module declares its classes again.
        if tag in LAYOUTS and LAYOUTS[tag].kind.__qualname__ != kind.__qualname__:
            raise ValueError(f"The tag {tag!r} already stands for {LAYOUTS[tag].kind.__name__}.")
        declared = {name: _as_field(field) for name, field in fields.items()}
        layout = Layout(tag, kind, declared, rules)
        LAYOUTS[tag] = layout
        _BY_CLASS[kind] = layout
        return kind

    return declare


def stored_setting(tag: str) -> Callable[[StoredClass], StoredClass]:
    """Let files hold a public dataclass, which checks its values when it is made or used."""

    def declare(kind: Any) -> Any:
        _SETTINGS.add(kind)
        fields = {field.name: setting for field in dataclasses.fields(kind)}
        return stored(tag, fields)(kind)

    return declare


def setting(value: Any, place: str, sizes: Sizes) -> None:
    """Check a value of the user's choice, such as a parameter.

    It may hold estimators and public settings, but no internal object. Such an object is safe only
    where a field declares it, since that is where its sizes are compared with those of the model.
    """
    kind = type(value)
    if kind in (list, tuple, dict):
        for item in value.values() if kind is dict else value:
            setting(item, place, sizes)
    elif kind in _SETTINGS:
        record(kind)(value, place, {})
    elif kind in _BY_CLASS or kind is Pipeline:
        check_model(value, place, may_be_unfitted=True)


def record(*kinds: type) -> Check:
    """Check an object of one of these stored classes against its own declaration."""

    def check(value: Any, place: str, sizes: Sizes) -> None:
        tags = " or ".join(_BY_CLASS[kind].tag for kind in kinds)
        require(type(value) in kinds, place, f"be a {tags}")
        layout = _BY_CLASS[type(value)]
        for name, attribute in layout.attributes.items():
            if hasattr(value, attribute):
                layout.fields[name].check(getattr(value, attribute), f"{place}.{name}", sizes)
            else:
                require(layout.fields[name].is_optional, place, f"have the field {name}")
        for rule in layout.rules:
            rule(value, place, sizes)
        if isinstance(value, BaseEstimator):
            _check_settings(value, place)

    return check


def _check_settings(model: BaseEstimator, place: str) -> None:
    """Check the parameters, and any other public attributes that no field declares."""
    declared = _BY_CLASS[type(model)].attributes.values()
    for name, value in vars(model).items():
        if _is_public(name) and name not in declared:
            # It has no truth value, so no comparison could validate it as a parameter.
            require(value is not pd.NA, f"{place}.{name}", "not be pd.NA")
            setting(value, f"{place}.{name}", {})


def sizes_of(value: Any, **more: Any) -> Sizes:
    """Return the sizes that a stored object fixes, together with those in ``more``."""
    sizes = dict(more)
    check = record(type(value))
    check(value, type(value).__name__, sizes)
    return sizes


def check_model(model: Any, place: str, may_be_unfitted: bool = False) -> None:
    """Check an estimator or a pipeline. Steps before the last need not be fitted."""
    if isinstance(model, Pipeline):
        _check_pipeline(model, place, may_be_unfitted)
        return
    require(isinstance(model, BaseEstimator) and type(model) in _BY_CLASS, place, "be an estimator")
    attributes = _BY_CLASS[type(model)].attributes.values()
    is_fitted = any(hasattr(model, name) for name in attributes)
    if may_be_unfitted and not is_fitted:
        _check_settings(model, place)
    else:
        record(type(model))(model, place, {})


def _check_pipeline(pipeline: Pipeline, place: str, may_be_unfitted: bool) -> None:
    steps = pipeline.steps
    is_named = isinstance(steps, list | tuple) and all(isinstance(name, str) for name, _ in steps)
    require(is_named and len(steps) > 0, place, "list named steps")
    for k, (name, step) in enumerate(steps):
        if step is None or (isinstance(step, str) and step == "passthrough"):
            continue
        step_place = f"{place}[{name!r}]"
        is_last = k == len(steps) - 1
        check_model(step, step_place, may_be_unfitted=may_be_unfitted or not is_last)
        require(is_last or hasattr(type(step), "transform"), step_place, "transform, or come last")


def to_record(value: Any) -> Record | None:
    """Return the declared state of an object, or None if its class is not stored.

    An estimator's parameters and fitted attributes are released names, and so can serve as keys.
    They share the field "public" with any attributes that the user has added.
    """
    layout = _BY_CLASS.get(type(value))
    if layout is None:
        return None
    is_estimator = isinstance(value, BaseEstimator)
    public = {}
    if is_estimator:
        public = {name: item for name, item in vars(value).items() if _is_public(name)}
    fields = {
        name: getattr(value, attribute)
        for name, attribute in layout.attributes.items()
        if hasattr(value, attribute) and attribute not in public
    }
    if is_estimator:
        fields["public"] = public
    return Record(layout.tag, fields)


def _is_public(name: str) -> bool:
    return name == OUTPUT_CONFIG or not name.startswith("_")


def map_records(value: Any, change: Callable[[Record], Any]) -> Any:
    """Pass every record through ``change``, from the inside out."""
    if type(value) in (list, tuple):
        return type(value)([map_records(item, change) for item in value])
    if type(value) is dict:
        return {key: map_records(item, change) for key, item in value.items()}
    if isinstance(value, Pipeline):
        return Pipeline(map_records(value.steps, change))
    if isinstance(value, Record):
        return change(Record(value.tag, map_records(value.fields, change)))
    return value


def from_record(value: Record) -> Any:
    """Build an object whose fields are already built. It has yet to be checked."""
    layout = look_up(LAYOUTS, value.tag, "a tag that this release knows")
    fields = dict(value.fields)
    kind = layout.kind
    attributes = layout.attributes
    given = {}
    if issubclass(kind, BaseEstimator):
        given = _with_defaults(kind, fields.pop("public"))
    unknown = fields.keys() - attributes.keys()
    require(not unknown, f"A {value.tag}", f"not have the field {', '.join(sorted(unknown))}")
    given |= {attributes[name]: field for name, field in fields.items()}
    if issubclass(kind, Enum):
        return look_up(kind.__members__, given["name"], f"a {value.tag}")
    if dataclasses.is_dataclass(kind) or issubclass(kind, tuple):
        # A field that is left out must not pass for its default.
        require(len(given) == len(attributes), f"A {value.tag}", "have all of its fields")
        return layout.kind(**given)
    # A constructor would not restore fitted attributes, so the state is set directly.
    instance = object.__new__(kind)
    vars(instance).update(given)
    if isinstance(instance, NamesFileMixin):
        instance._mark_as_loaded()
    return instance


def _with_defaults(kind: type, public: dict[str, Any]) -> dict[str, Any]:
    """Give its default to each parameter that is newer than the file."""
    require(type(public) is dict, f"The attributes of a {kind.__name__}", "be a dict")
    class_attributes = set(dir(kind))
    for name in public:
        require(
            _is_public(name) and name not in class_attributes, repr(name), "not replace a method"
        )
    parameters = inspect.signature(kind).parameters
    defaults = {name: x.default for name, x in parameters.items() if x.default is not x.empty}
    given = defaults | public
    require(parameters.keys() <= given.keys(), kind.__name__, "have all of its parameters")
    return given
