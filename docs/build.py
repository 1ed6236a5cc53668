"""Rewrite the API reference from the docstrings, and the README's picture."""

import inspect
import re
from pathlib import Path
from typing import Any

import numpy as np

import isocvx as iso

FOLDER = Path(__file__).parent
MODULES = ["isocvx", "isocvx.atoms", "isocvx.compat", "isocvx.estimators", "isocvx.plot"]
INTERNAL = {
    "check_data",
    "in_units",
    "preferred_units",
    "total",
    "on",
    "exact_parameter",
}  # for the other packages


def signature(item: Any) -> str:
    """Without annotations, which the text explains better."""
    parameters = inspect.signature(item).parameters.values()
    kept = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(kept))


def as_markdown(docstring: str) -> str:
    text = re.sub(r":\w+:`~?([^`]+)`", r"`\1`", docstring).replace("``", "`")
    summary, *sections = re.split(r"\n(\w+)\n-+\n", text)
    parts = [summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
        else:
            parts += [f"*{title}*", re.sub(r"^(\S.*)$", r"- `\1`", body.strip(), flags=re.M)]
    return "\n\n".join(parts)


def members(kind: type) -> dict[str, Any]:
    """The public methods and properties that this package defines and documents."""
    own = [base for base in kind.__mro__[::-1] if base.__module__.startswith("isocvx")]
    if issubclass(kind, iso.Loss) and kind is not iso.Loss:
        own = [kind]
    names = dict.fromkeys(
        name for base in own for name in vars(base) if not name.startswith(("_", "set_"))
    )
    found = {name: getattr(kind, name) for name in names}
    return {
        name: m
        for name, m in found.items()
        if (inspect.isroutine(m) or isinstance(m, property)) and m.__doc__ and name not in INTERNAL
    }


def entry(name: str, item: Any) -> list[str]:
    is_class = inspect.isclass(item)
    is_called = not is_class or issubclass(item, iso.Loss) or hasattr(item, "fit")
    lines = [
        f"### `{name}{signature(item) if is_called else ''}`",
        as_markdown(inspect.cleandoc(item.__doc__)),
    ]
    for part, member in members(item).items() if is_class else ():
        call = "" if isinstance(member, property) else signature(member)
        lines.append(f"**`{name}.{part}{call}`** {as_markdown(inspect.cleandoc(member.__doc__))}")
    return lines


def reference() -> str:
    lines = ["# API reference", "`python docs/build.py` writes this page from the docstrings."]
    for path in MODULES:
        module = iso if path == "isocvx" else getattr(iso, path.split(".")[1])
        lines.append(f"## {path}")
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name.lower())):
            if not inspect.ismodule(item := getattr(module, name)):
                lines += entry(name, item)
    return "\n\n".join(lines) + "\n"


def overview() -> None:
    from matplotlib import pyplot as plt

    random = np.random.default_rng(4)
    figure, axes = plt.subplots(1, 3, figsize=(12.5, 3.9), layout="constrained")
    y = np.linspace(0, 5, 40) + 0.7 * random.standard_t(3, 40)
    iso.solve(y, loss=iso.Huber(1.0)).plot(axes[0]).set_title("Huber loss on a chain")
    tree = iso.Order.tree([-1, 0, 0, 1, 1, 2, 2])
    iso.solve([3, 1, 8, 4, 7, 6, 4], tree).plot(axes[1]).set_title("A tree, with its multipliers")
    table = np.add.outer(np.arange(20), np.arange(24)) / 10 + random.normal(size=(20, 24))
    iso.solve(table, iso.Order.grid(table.shape)).plot(axes[2]).set_title("A grid, with its blocks")
    figure.savefig(FOLDER / "overview.png", dpi=90)


if __name__ == "__main__":
    (FOLDER / "api.md").write_text(reference(), encoding="utf-8")
    overview()
