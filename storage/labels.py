"""A campaign's title and units, for people."""

from dataclasses import dataclass
from typing import Any

from fidctl.method.problem import Output


@dataclass(frozen=True)
class Labels:
    title: str | None
    variables: dict[str, str]  # their units
    outputs: dict[str, str]

    @classmethod
    def of(cls, settings: dict[str, Any]) -> "Labels":
        variables, outputs = (
            {entry["name"]: entry["unit"] for entry in settings[key] if entry.get("unit")}
            for key in ("variables", "outputs")
        )
        return cls(settings.get("title"), variables, outputs)

    def unit_of(self, output: Output) -> str:
        """A fit's unit is that of its curve. Its value is a misfit, which has another."""
        return "" if output.role == "fit" else self.outputs.get(output.vector or output.name, "")

    def name_of(self, output: Output) -> str:
        return f"misfit of {output.name}" if output.role == "fit" else output.name

    def of_output(self, output: Output) -> str:
        return _with_unit(self.name_of(output), self.unit_of(output))

    def of_variable(self, name: str) -> str:
        return _with_unit(name, self.variables.get(name, ""))


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
