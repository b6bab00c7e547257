"""A second way to impose the bound: guess the quarters at it, and solve all equations at once."""

import numpy as np

from tinbergen.models.lower_bound import rule_cell


class Stacked:
    """Perfect foresight, in deviations, over so many quarters that the end does not matter."""

    def __init__(self, model, bound, quarters=100):
        system, (row, self.rate) = model.linearise_on_host().system, rule_cell(model)
        size = len(system.current)
        blocks = zip((-1, 0, 1), system.matrices, strict=False)
        matrix = sum(np.kron(np.eye(quarters, k=shift), block) for shift, block in blocks)
        effects = -np.linalg.inv(matrix).reshape(quarters, size, -1)
        self.bound = bound
        self.of_past, self.of_shocks = (effects[..., :size] @ x for x in system.matrices[::3])
        self.of_wedges = -system.current[row, self.rate] * effects[..., row::size]

    def expect(self, before, normals):
        """The expected path and its quarters at the bound, or None if no guess is verified."""
        free = self.of_past @ before + self.of_shocks @ normals
        spell = np.zeros(0, int)
        for _ in range(30):
            responses = self.of_wedges[spell, self.rate][:, spell]
            wedges = np.linalg.solve(responses, self.bound - free[spell, self.rate])
            path = free + self.of_wedges[..., spell] @ wedges
            below = np.flatnonzero(path[:, self.rate] < self.bound - 1e-10)
            if not len(below) and (wedges >= 0).all():
                return path, spell
            spell = np.union1d(spell[wedges > 0], below)
        return None

    def history(self, normals):
        """The variables under surprises, and how long each quarter expects to stay at the bound."""
        rows, durations = [np.zeros(self.of_past.shape[-1])], []
        for news in normals:
            if (found := self.expect(rows[-1], news)) is None:
                return None
            rows.append(found[0][0])
            durations.append(np.sum(found[1] == np.arange(len(found[1]))))
        return np.array(rows[1:]), np.array(durations)
