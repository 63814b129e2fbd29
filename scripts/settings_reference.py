"""Prints the tables of docs/settings.md from the code. A test fails when the page and these differ."""

from __future__ import annotations

import json

from pdal_treex.settings import FIELDS, GROUPS, PRESETS


def tables() -> str:
    values = {name: preset.flat() for name, preset in PRESETS.items()}
    lines = []
    for group in GROUPS:
        lines += [f"## {group}", "", "| setting | default | meaning | allowed |", "|---|---|---|---|"]
        for name, field in FIELDS.items():
            if name.startswith(f"{group}."):
                shown = {
                    preset: json.dumps(flat[name]).strip('"').removesuffix(".0") for preset, flat in values.items()
                }
                default = "; ".join(
                    [shown["tls"], *(f"{p}: {text}" for p, text in shown.items() if text != shown["tls"])]
                )
                option = field.metadata["option"]
                lines.append(f"| `{name}` | {default} | {option.meaning} | {option.allowed(field.type)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(tables(), end="")
