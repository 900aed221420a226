"""A product's layout as data: how to recognise an export, the input's keys that read it, and samples."""

import tomllib
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import Field

from ...core.documents import Table, read_toml, validate
from ...core.errors import InputError, suggest
from ..spec import InputSpec, Texts, is_path, plain

NONE = "none"
_FOLDER = Path(__file__).parent
_TEXT_SEARCHED = 32_768
_LINES_TRIED = 50
_LINES_FITTING = 0.8


class Marks(Table):
    """A table is known by its `columns`. Any file is known by `text` and `lines`, which must both hold if given."""

    columns: Texts = ()  # "a|b" asks for either.
    text: str | None = None  # A regular expression that is found near the start of the file.
    lines: str | None = None  # One that four in five of the first lines fit.


class Sample(Table):
    """A few rows, and what they must be read as."""

    text: str
    visits: tuple[dict[str, str | float], ...] = ()
    set_aside: dict[str, int] = Field(default_factory=dict)


class Product(Table):
    name: str
    title: str
    about: str = ""  # For the table in the docs.
    recognise: Marks = Field(default_factory=Marks)
    input: InputSpec = Field(default_factory=InputSpec)
    warning: str | None = None  # What every user of such a log must know.
    refusal: str | None = None  # Why it cannot be used, and what to export instead.
    samples: tuple[Sample, ...] = ()

    def applied_to(self, spec: InputSpec) -> InputSpec:
        """With the product's keys wherever the user has stated none. Roles and filters are joined in the plan."""
        keys = self.input.model_fields_set - {"paths", "product", "columns", "include", "exclude", "set_aside"}
        unstated = keys - spec.model_dump(exclude_defaults=True).keys()
        return spec.model_copy(update={key: getattr(self.input, key) for key in unstated})


Files = dict[str, dict[str, Any]]  # By name. They are checked only when used, which takes most of the time.


@cache
def _shipped() -> Files:
    return {path.stem: tomllib.loads(path.read_text("utf-8")) for path in sorted(_FOLDER.glob("*.toml"))}


def _product(name: str, data: dict[str, Any], where: str = "") -> Product:
    own = {key: value for key, value in data.items() if key not in ("like", "format")}
    if "like" in data:
        if str(data["like"]) not in _shipped():
            raise InputError(f'{where}: there is no product "{data["like"]}". {suggest(str(data["like"]), _shipped())}')
        if isinstance(own.setdefault("input", {}), dict):
            own["input"] = _shipped()[data["like"]].get("input", {}) | own["input"]
    return validate(Product, {"name": name} | own, where or name)


def shipped() -> list[Product]:
    return [_product(name, data) for name, data in _shipped().items()]


def load(path: Path) -> Product:
    return _product(path.stem, read_toml(path), str(path))


def stated(spec: InputSpec) -> Product | None:
    """The product that the user names, which needs no recognising."""
    name = (spec.product or NONE).strip()
    if name.lower() == NONE or (is_path(name) and Path(name).is_dir()):
        return None
    if is_path(name):
        return load(Path(name))
    if name.lower() not in _shipped():
        raise InputError(
            f'There is no product "{name}". {suggest(name, _shipped())} For one of your own, give the path of its '
            'file, or of a folder, as in "./products".'
        )
    return _product(name.lower(), _shipped()[name.lower()])


def _fitting(spec: InputSpec, fits: Callable[[dict[str, Any]], bool]) -> Iterator[Product]:
    """The user's own come first."""
    if spec.product and not (is_path(spec.product) and Path(spec.product).is_dir()):
        return
    for path in sorted(Path(spec.product).glob("*.toml")) if spec.product else ():
        if fits((product := load(path)).recognise.model_dump(exclude_defaults=True)):
            yield product
    yield from (_product(name, data) for name, data in _shipped().items() if fits(data["recognise"]))


def by_text(spec: InputSpec, head: str) -> Iterator[Product]:
    text = pl.Series([head[:_TEXT_SEARCHED]])
    whole = head[:_TEXT_SEARCHED].split("\n")[: -1 if len(head) > _TEXT_SEARCHED else None]
    lines = pl.Series(
        [line.strip() for line in whole if line.strip() and line[0] != "#"][:_LINES_TRIED], dtype=pl.String
    )

    def fits(marks: dict[str, Any]) -> bool:
        if not marks.keys() & {"text", "lines"}:
            return False
        try:
            if "text" in marks and not text.str.contains(marks["text"]).item():
                return False
            return "lines" not in marks or lines.str.contains(marks["lines"]).sum() >= max(
                _LINES_FITTING * len(lines), 1
            )
        except pl.exceptions.PolarsError:
            raise InputError(
                f"{spec.product}: a pattern under [recognise] is no regular expression: {marks}."
            ) from None

    return _fitting(spec, fits)


def by_columns(spec: InputSpec, columns: Iterable[str]) -> Product | None:
    known = set(map(plain, columns))

    def fits(marks: dict[str, Any]) -> bool:
        return "columns" in marks and all(known & set(map(plain, names.split("|"))) for names in marks["columns"])

    return next(_fitting(spec, fits), None)
