"""Read, merge, validate and write ROS 2 parameter files."""

import difflib
import json
import re
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from gantry_core.errors import InputError
from gantry_core.schema import Config, Simulation
from gantry_core.storage import write_atomically
from gantry_core.text import read_text

Tree = dict[str, Any]
MAX_BYTES = 1_000_000
_NODES = ("**", "*", "gantry_plant", "cascade_controller", "mpcc_planner", "bo_tuner")


def shared_folder(name: str) -> Path:
    """Return the package's `config`, `launch` or `msg` folder, from a checkout or from an installed prefix."""
    for parent in Path(__file__).resolve().parents:
        for root in (parent, parent / "share/gantry_testbed"):
            if (root / "config/worn.yaml").is_file() and (root / "package.xml").is_file():
                return root / name
    raise InputError("The package's data files are missing. Install gantry_testbed again.")


def load_config(paths: Iterable[str | Path] = ()) -> Config:
    """Lay parameter files over the reference gantry; later files win. `reference` and `worn` name the packaged ones."""
    config = _validate(read_parameters("reference"), "reference.yaml")
    for path in paths:
        config = override(config, read_parameters(path), str(path))
    return config


def override(config: Config, changes: Mapping[str, Any], source: str = "parameters") -> Config:
    """Return `config` with nested or dotted `changes` laid over it. Errors name `source`."""
    return _validate(merge(as_tree(config), changes), source)


def read_parameters(name: str | Path) -> Tree:
    """Return the parameters that one file sets."""
    path = Path(name)
    if str(name) in ("reference", "worn") and not path.is_file():
        path = shared_folder("config") / f"{name}.yaml"
    if not (text := read_text(path, MAX_BYTES)).strip():
        raise InputError(f"{name} is empty.")
    return parse_parameters(text, str(name))


def parse_parameters(text: str, source: str = "parameters") -> Tree:
    """Return the parameters in YAML text, with or without the `ros__parameters` wrapping."""
    hint = " The file is indented with tabs in places; use spaces." if re.search(r"(?m)^ *\t", text) else ""
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", lambda blank: blank[0].expandtabs(4), text).replace("\t", " ")
    try:
        document = yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{source}{place}: not valid YAML: {getattr(error, 'problem', error)}.{hint}") from None
    except RecursionError:
        raise InputError(f"{source} is nested too deeply to be a parameter file.") from None
    if not isinstance(document, dict | None):
        raise InputError(f"{source} should hold `key: value` parameters, as config/reference.yaml does.")
    tree: Tree = {}
    for key, value in (document or {}).items():
        if not (isinstance(value, dict) and "ros__parameters" in value):
            if str(key).startswith("/"):
                raise InputError(f"{source}: `{key}` needs `ros__parameters:` (two underscores) beneath it.")
            value = {key: value}
        elif str(key).rsplit("/", 1)[-1] not in _NODES:
            raise InputError(f"{source}: `{key}` is no node of the suite. Write `/**:` to reach them all.")
        elif stray := set(value) - {"ros__parameters"}:
            raise InputError(f"{source}: `{stray.pop()}` stands beside `ros__parameters`. Indent it beneath.")
        elif not isinstance(value := value["ros__parameters"] or {}, dict):
            raise InputError(f"{source}: `ros__parameters` should hold `key: value` parameters.")
        tree = merge(tree, value)
    tree.pop("use_sim_time", None)
    return tree


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML readers otherwise settle in silence."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"`{key.value}` is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def merge(base: Mapping[str, Any], changes: Mapping[str, Any], depth: int = 0) -> Tree:
    if depth > 6:
        raise InputError("Parameters are nested more deeply than any that the suite has.")
    merged = dict(base)
    for dotted, value in changes.items():
        key, _, rest = str(dotted).partition(".")
        if rest:
            value = {rest: value}
        if isinstance(value, Mapping):
            below = merged.get(key)
            value = merge(below if isinstance(below, Mapping) else {}, value, depth + 1)
        merged[key] = value
    return merged


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Tree:
    """Return dotted names and values, as ROS holds parameters. ROS has no type for an empty value, so those go."""
    flat: Tree = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            flat[prefix + key] = value
    return flat


def as_tree(config: Config, *sections: str) -> Tree:
    """Return the named sections as plain values, or all of them."""
    return config.model_dump(mode="json", include=set(sections) or None)


def without_simulation(config: Config) -> Config:
    """Return what the planner, the controller and the tuner may know."""
    return config.model_copy(update={"simulation": Simulation()})


def fingerprint(config: Config) -> int:
    """Return a checksum of what makes one rig differ from another: period, model, and limits but the tolerance."""
    tree = as_tree(config, "period", "model", "limits")
    del tree["limits"]["tolerance"]
    return zlib.crc32(json.dumps(tree, sort_keys=True).encode())


def dump_parameters(tree: Mapping[str, Any], comment: str = "") -> str:
    header = "".join(f"# {line}\n" for line in comment.splitlines())
    return header + yaml.safe_dump({"/**": {"ros__parameters": {"format": 1, **tree}}}, sort_keys=False)


def write_parameters(path: Path, tree: Mapping[str, Any], comment: str = "") -> None:
    write_atomically(path, dump_parameters(tree, comment))


def _validate(tree: Tree, source: str) -> Config:
    try:
        return Config.model_validate(tree)
    except ValidationError as error:
        raise InputError(f"{source}: " + " ".join(_explain(problem) for problem in error.errors()[:5])) from None


def _explain(problem: Mapping[str, Any]) -> str:
    *parents, leaf = (str(part) for part in problem["loc"])
    key, value = ".".join([*parents, leaf]), problem["input"]
    if problem["type"] == "extra_forbidden":
        if leaf.isdigit() and value is None:
            return f"`{'.'.join(parents)}` has a number with a decimal comma. Write a point."
        section: Any = Config
        for parent in parents:
            section = section.model_fields[parent].annotation
        known = list(section.model_fields)
        close = difflib.get_close_matches(leaf.lower(), known, n=1)
        return f"`{key}` is no parameter. " + (f"Did you mean `{close[0]}`?" if close else f"Use {', '.join(known)}.")
    if key == "format":
        return f"the file has format {value}, and this release reads 1. Upgrade gantry_testbed."
    if isinstance(value, str) and re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", value):
        return f"`{key}` is {value}, with a decimal comma. Write a point."
    shown = "empty" if value is None else "a list or section" if isinstance(value, list | dict) else repr(value)
    reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] == "model_type":
        reason = "should hold `key: value` parameters"
    return f"`{key}` is {shown}, but {reason}." if reason.startswith("should") else f"`{key}` is {shown}: {reason}."
