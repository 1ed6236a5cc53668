"""All of a problem but its order and bounds, as a :class:`Program` in the user's own units."""

from collections.abc import Hashable, Mapping
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from isocvx.expressions import affine, curves
from isocvx.expressions.layout import Layout
from isocvx.expressions.lifting import PerturbingReader, Reader, affine_rows
from isocvx.expressions.parts import Shape, Source
from isocvx.expressions.program import Program
from isocvx.expressions.shapes import SlopeRows, impose, in_slopes, shape_of
from isocvx.expressions.trees import residual, summands
from isocvx.losses import Loss
from isocvx.losses.kinks import WithoutKinks
from isocvx.losses.terms import Terms
from isocvx.problem.design import Design
from isocvx.problem.model import Model
from isocvx.support.types import Bools, Expression, Floats, Ints


class Stated(Protocol):
    """What a statement reads of a problem."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def y(self) -> Floats: ...
    @property
    def weights(self) -> Floats | None: ...
    @property
    def loss(self) -> Loss: ...
    @property
    def terms(self) -> Terms: ...
    @property
    def design(self) -> Design | None: ...
    @property
    def model(self) -> Model | None: ...
    @property
    def usable_start(self) -> Floats: ...
    def loss_at(self, x: Floats) -> float: ...
    def gradient(self, x: Floats) -> Floats: ...


class Statement:
    """``rows`` says where the duals of each named constraint are, and in what shapes.

    A row of the user's is that of the program times its entry of ``factors``.
    """

    def __init__(self, problem: Stated, reader_type: type[Reader] = Reader) -> None:
        model, traits = problem.model, problem.loss.traits
        self.n, self.layout = problem.y.size, model.layout if model else None
        if self.layout is None and not traits.quadratic_form:
            import cvxpy as cp

            self.layout = Layout([cp.Variable(problem.shape, name="x")])
        self._reader = reader_type(self.layout, self.n)
        self.rows: dict[Hashable, list[tuple[slice, tuple[int, ...]]]] = {}
        self.spans: dict[str, slice] = {}  # all rows that each constraint gave rise to
        self.unsolved: dict[str, Any] = {}  # the constraints whose rows cannot be told from x
        self._costs: list[affine.Matrix] = [affine.constant(0.0)]
        self._owners = [-1]
        self._shapes: dict[Hashable, SlopeRows] = {}
        self._read_loss(problem)
        for cost in model.costs if model else ():
            self._read_cost(cost)
        for name, constraint in model.constraints.items() if model else ():
            self._read_constraint(name, constraint)
        for shape in model.shapes if model else ():
            impose(self._reader, shape)
        if problem.design is not None:
            self._read_design(problem.design)
        reader = self._reader
        owners = np.pad(self._owners, (0, reader.row_count - len(self._owners)), constant_values=-1)
        self.program = reader.finish(affine.stacked(*self._costs), owners)
        self.factors = np.ones(reader.row_count)
        for _, rows, factors in self._shapes.values():
            self.factors[rows] = factors

    @classmethod
    def perturbed(cls, problem: Stated) -> tuple[Program, Ints]:
        """The program with a perturbation of each constant as it was written, and their columns."""
        statement = cls(problem, PerturbingReader)
        assert isinstance(statement._reader, PerturbingReader)
        return statement.program, statement._reader.perturbations

    def _read_loss(self, problem: Stated) -> None:
        reader, loss = self._reader, problem.loss
        curve: curves.ConvexCurve | None = None
        if loss.traits.quadratic_form:  # by itself, it needs no CVXPY
            curve, center = curves.Quadratic(sparse.csr_array(loss.matrix)), problem.y
        elif loss.traits.black_box:
            functions = problem.loss_at, problem.gradient
            curve, center = curves.BlackBox(*functions, problem.usable_start), np.zeros(self.n)
        elif not loss.traits.has_atoms:
            curve, center = self._smooth_part(problem.terms), np.zeros(self.n)
        if curve is not None:
            terms = reader.terms(curve, affine.minus(reader.x, affine.constant(center)))
            self._costs.append(affine.totals(terms, np.zeros(self.n, int)))
        elif self.layout and not loss.traits.expression:
            self._read_cost(loss.conic_form(self.layout.variables[0], problem.y, problem.weights))

    def _smooth_part(self, terms: Terms) -> curves.ConvexCurve:
        """Of terms in NumPy. Their domain and their kinks become rows."""
        reader, rest = self._reader, WithoutKinks(terms)
        reader.confine(reader.x, terms.domain)
        for place, weight, _ in rest.kinks:
            rows = np.flatnonzero(weight)
            step = affine.minus(reader.x[rows], affine.constant(place[rows]))
            self._costs.append(sparse.csr_array(weight[rows][None]) @ reader.maximum(step, -step))
        return curves.Given(rest)

    def _read_cost(self, whole: Expression) -> None:
        for cost in summands(whole):
            self._costs.append(self._reader.read(cost))
            self._owners += [len(self._costs) - 1] * (self._reader.row_count - len(self._owners))

    def _read_design(self, design: Design) -> None:
        columns, reader = design.basis.columns, self._reader
        mix = reader.auxiliaries(columns.shape[1], lambda at: design.coordinates(at(reader.x)))
        rows = reader.require(affine.minus(reader.x, columns @ mix), is_equality=True)
        self.spans["the form design @ b"] = self.design_rows = rows

    def _read_constraint(self, name: Hashable, constraint: Any) -> None:
        reader, label = self._reader, f"constraints[{name!r}]"
        first, unsolved = reader.row_count, reader.unsolved
        if shape := self._shape_of(name, constraint):
            self._shapes[name] = in_slopes(reader, shape)
            self.rows[name] = [(self._shapes[name].order, constraint.shape)]
        else:
            self.rows[name] = reader.impose(constraint)
        self.spans[label] = slice(first, reader.row_count)
        if reader.unsolved > unsolved:
            self.unsolved[label] = constraint

    def _shape_of(self, name: Hashable, constraint: Any) -> Shape | None:
        """It is found in the very rows that it replaces, so no other reading is trusted."""
        excess, is_equality = residual(constraint) or (None, True)
        if is_equality or excess is None or excess.size < 2 or self.layout is None:
            return None
        if (matrix := affine_rows(self.layout, excess)) is None or not matrix.indices.all():
            return None
        with np.errstate(all="ignore"):
            return shape_of(matrix[:, 1:], Source(name, None, 1.0))

    def row_duals(self, named: Mapping[Any, list[Any]], others: Floats) -> tuple[Floats, Bools]:
        """The duals of all rows, with these constraints' put in, and which rows they decide.

        A shape's duals also decide those of the equalities that define its slopes, since the
        Lagrangian must not depend on a slope.
        """
        duals, is_given = others.copy(), np.zeros(others.size, bool)
        for name, parts in named.items():
            for (rows, _), part in zip(self.rows.get(name, ()), parts, strict=False):
                duals[rows], is_given[rows] = np.ravel(part) * self.factors[rows], True
        if spans := [rows.definitions for name, rows in self._shapes.items() if name in named]:
            own, slopes = np.r_[tuple(spans)], self.program.linear[:, self.n + 1 :]
            gradient, sizes = duals @ slopes, slopes[own].power(2).sum(axis=1)
            duals[own] -= slopes[own] @ gradient / np.where(sizes > 0, sizes, np.inf)
            is_given[own] = sizes > 0
        return duals, is_given

    def named_duals(self, duals: Floats) -> dict[Hashable, Any]:
        """In CVXPY's signs. That of a cone is a list, with the shapes of the cone's arguments."""
        named = {
            name: [(duals[rows] / self.factors[rows]).reshape(shape) + 0.0 for rows, shape in parts]
            for name, parts in self.rows.items()
        }
        return {name: parts[0] if len(parts) == 1 else parts for name, parts in named.items()}
