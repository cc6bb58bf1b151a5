"""What a user has added to a job's model from Python, which no study file records."""

from dataclasses import dataclass

from pevframe.model import Model


@dataclass(frozen=True)
class Inventory:
    """The names in a model at one moment."""

    rules: tuple[str, ...]
    variables: tuple[str, ...]
    costs: tuple[str, ...]
    """The term of each amount that has been entered, in order."""
    edits: int
    """How often a cost, a bound, a row or the objective has been changed."""

    @classmethod
    def of(cls, model: Model) -> "Inventory":
        """The model as it stands."""
        program = model._program
        names = tuple(program.linopy.constraints), tuple(program.linopy.variables)
        return cls(*names, model._costs.entered, program.version[-1])

    def added_since(self, built: "Inventory") -> dict[str, list[str]]:
        """By kind, the names that `built` lacks. Empty if nothing has changed."""
        costs = self.costs[len(built.costs) :]
        edited = self.edits - built.edits > len(costs)
        added = {
            "rules": [name for name in self.rules if name not in built.rules],
            "variables": [name for name in self.variables if name not in built.variables],
            "costs": list(dict.fromkeys(costs)),
            "edits": ["bounds, rows or the objective"] if edited else [],
        }
        return {kind: names for kind, names in added.items() if names}


def describe_additions(added: dict[str, list[str]]) -> str:
    """Such as "rules: user.maintenance; costs: user.fuel_index"."""
    return "; ".join(f"{kind}: {', '.join(names)}" for kind, names in added.items())
