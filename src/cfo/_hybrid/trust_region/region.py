"""Where a step may go: an ellipsoid, within the box, and cut off where the model fails."""

from typing import NamedTuple

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.embedding import Embedding
from cfo._hybrid.linalg.dense import dot, eigen, squares
from cfo._types import Array

_LARGEST_RATIO = 1e6  # of two curvatures or axes, so that the shape can be inverted


class Bounds(NamedTuple):
    """What a step must keep exactly: `normals @ step <= room`."""

    normals: Array
    room: Array

    def joined(self, normals: Array, room: Array) -> "Bounds":
        return Bounds(np.concatenate([self.normals, normals]), np.concatenate([self.room, room]))


class Region:
    """The trust region around a centre, in which only the `axes` move.

    An offset is a move in the region's own axes, one radius long at most.

    However small the radius, a variable with steps can reach its neighbouring values.
    """

    def __init__(self, context: Context, axes: Array, radius: float) -> None:
        self._cube = context.cube
        self._settings = context.settings
        self._stream = context.stream
        self.axes = axes
        self.radius = radius
        self.catalogues = [one for one in context.cube.catalogues if one.axes[0] in axes]
        self.row_dims = sum(len(one.axes) for one in self.catalogues)
        self.bound_share = 1.0  # of the way to a bound that one step may go
        self._shape = np.eye(len(axes))
        self._inverse = np.eye(len(axes))

    def centre_on(self, point: Array) -> None:
        self.centre = point
        self.spacing = self._cube.spacing(point)[self.axes]
        self.stepped = self.spacing.nonzero()[0]
        sizes = np.maximum(self.radius, self._settings.steps_in_reach * self.spacing)
        self.to_cube = self._shape * sizes
        self.from_cube = self._inverse / sizes[:, None]

    def offsets(self, points: Array) -> Array:
        offsets: Array = dot((points - self.centre)[..., self.axes], self.from_cube)
        return offsets

    def points(self, offsets: Array) -> Array:
        points = self.centre[None].repeat(len(offsets), axis=0)
        points[:, self.axes] += dot(offsets, self.to_cube)
        kept = 1 - self.bound_share
        if kept:
            points = points.clip(self.centre * kept, 1 - (1 - self.centre) * kept)
        return self._cube.snap(points)

    def rows_in_reach(self, catalogue: Embedding, count: int) -> Array:
        """List at most `count` rows of a catalogue within one radius, from the centre's outward."""
        rows = catalogue.nearest_rows(self.centre, len(catalogue.positions))
        reach = max(self.radius, self._settings.steps_in_reach * catalogue.spacing(self.centre))
        distances = squares(catalogue.positions[rows] - self.centre[catalogue.axes])
        inside = max(np.count_nonzero(distances <= reach * reach), self._settings.least_rows)
        rows = rows[:inside]
        if len(rows) <= count:
            return rows
        # The nearest ones, and a sample of the rest.
        half = count // 2
        farther = rows[half:][self._stream.uniform(len(rows) - half).argsort(kind="stable")[:half]]
        return np.concatenate([rows[:half], farther])

    def other_rows(self, count: int) -> Array:
        """Make points that differ from the centre in one row, up to `count` for each catalogue."""
        parts = [
            catalogue.with_rows(self.centre, self.rows_in_reach(catalogue, count)[1:])
            for catalogue in self.catalogues
        ]
        return np.concatenate([np.empty((0, len(self.centre))), *parts])

    def bounds(self) -> Bounds:
        """Return the walls of the box that a step can reach."""
        margin = self._cube.margins[self.axes]
        position = self.centre[self.axes]
        normals = np.concatenate([self.to_cube.T, -self.to_cube.T])
        gaps = np.concatenate([1 - margin - position, position - margin])
        room = np.maximum(gaps, 0) * self.bound_share
        lengths = np.sqrt(squares(normals))
        near = room < self._settings.longest_trial * lengths
        return Bounds(normals[near] / lengths[near, None], room[near] / lengths[near])

    def adapt(self, hessian: Array, roots: int) -> None:
        """Stretch a little along the directions in which `hessian`, of offsets, is flat."""
        values, vectors = eigen(hessian, 0.03)
        sizes = np.abs(values)
        if not 0 < sizes.max() < np.inf:
            return
        typical = np.sort(sizes)[len(sizes) // 2] or sizes.max()
        ratios = typical / np.maximum(sizes, 1e-300)
        stretch = ratios.clip(1 / _LARGEST_RATIO, _LARGEST_RATIO)
        for _ in range(roots):
            stretch = np.sqrt(stretch)
        turned = dot(vectors, self._shape)
        lengths = np.sqrt(squares(turned))
        wanted = lengths * stretch
        middle = np.sort(wanted)[len(sizes) // 2]
        stretch = (wanted / middle).clip(1 / _LARGEST_RATIO, _LARGEST_RATIO) / lengths
        self._shape = turned * stretch[:, None]
        self._inverse = dot(self._inverse, vectors.T) / stretch


class Cuts:
    """Limits a region's steps by what is known of failures, poles and free constraints."""

    def __init__(self, region: Region, context: Context) -> None:
        self._region = region
        self._repair = context.repair
        self._archive = context.archive
        self._settings = context.settings
        self._failures = context.failures
        if self._archive.has_poles:
            region.bound_share = self._settings.pole_inset

    def note_failure(self, point: Array) -> None:
        """Keep steps off the bounds after a failure on one. Models often break down there."""
        is_on_bound = (np.abs(point - 0.5) > 0.5 - 1e-9) & (point != self._region.centre)
        if is_on_bound.any() and self._region.bound_share == 1:
            self._region.bound_share = self._settings.inset

    def note_pole(self, point: Array) -> None:
        """Shorten steps towards the bounds after a pole near one, where surrogates fail."""
        if (np.abs(point - 0.5) > 0.49).any():
            self._archive.has_poles = True
            self._region.bound_share = self._settings.pole_inset

    def bounds(self) -> Bounds:
        """Gather the box, the planes beyond which runs fail, and the free constraints' tangents."""
        settings = self._settings
        region = self._region
        bounds = self._region.bounds()
        for plane in self._failures.planes:
            normal = dot(region.to_cube, plane.normal[region.axes])
            gap = max(plane.level(settings.failure_share) - dot(region.centre, plane.normal), 0)
            length = np.sqrt(dot(normal, normal))
            if gap < settings.longest_trial * length:
                bounds = bounds.joined(normal[None] / length, np.array([gap / length]))
        if self._repair is None:
            return bounds
        rows, slopes = self._repair.tangent(region.centre)
        normals = dot(slopes[:, region.axes], region.to_cube.T)
        lengths = np.sqrt(squares(normals))
        near = (-rows < settings.longest_trial * lengths) & (lengths > 0)
        room = np.maximum(-rows[near] / lengths[near], 0)
        return bounds.joined(normals[near] / lengths[near, None], room)
