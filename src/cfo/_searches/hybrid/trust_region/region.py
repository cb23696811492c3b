"""The trust region: an ellipsoid around the current point, shaped by the Hessian."""

import numpy as np

from cfo._searches.hybrid import tuning
from cfo._searches.hybrid.core.unit_cube import UnitCube
from cfo._searches.hybrid.trust_region.subproblem import Bounds
from cfo._searches.linalg.dense import dot, eigen, squares
from cfo._types import Array


class Region:
    """Only the `axes` move. An offset is a move in the region's own axes, one radius long at most.

    However small the radius, a variable with steps can reach its neighbouring values.
    """

    def __init__(self, cube: UnitCube, axes: Array, radius: float) -> None:
        self._cube, self.axes, self.radius = cube, axes, radius
        self.bound_share = 1.0  # of the way to a bound that one step may go
        self._shape, self._inverse = np.eye(len(axes)), np.eye(len(axes))

    def centre_on(self, point: Array) -> None:
        self.centre = point
        self.spacing = self._cube.spacing(point)[self.axes]
        self.stepped = self.spacing.nonzero()[0]
        sizes = np.maximum(self.radius, tuning.STEPS_IN_REACH * self.spacing)
        self.to_cube, self.from_cube = self._shape * sizes, self._inverse / sizes[:, None]

    def offsets(self, points: Array) -> Array:
        offsets: Array = dot((points - self.centre)[..., self.axes], self.from_cube)
        return offsets

    def points(self, offsets: Array) -> Array:
        points = self.centre[None].repeat(len(offsets), axis=0)
        points[:, self.axes] += dot(offsets, self.to_cube)
        if self.bound_share < 1:
            low, high = (
                self.centre * (1 - self.bound_share),
                1 - (1 - self.centre) * (1 - self.bound_share),
            )
            points = points.clip(low, high)
        return self._cube.snap(points)

    def bounds(self) -> Bounds:
        """Those of the box that a step can reach."""
        margin, position = 0.5 / self._cube.levels[self.axes], self.centre[self.axes]
        normals = np.concatenate([self.to_cube.T, -self.to_cube.T])
        room = (
            np.maximum(np.concatenate([1 - margin - position, position - margin]), 0)
            * self.bound_share
        )
        lengths = np.sqrt(squares(normals))
        near = room < tuning.LONGEST_TRIAL * lengths
        return Bounds(normals[near] / lengths[near, None], room[near] / lengths[near])

    def adapt(self, hessian: Array, roots: int) -> None:
        """Stretch a little along the directions in which `hessian`, of offsets, is flat."""
        values, vectors = eigen(hessian, 0.03)
        sizes = np.abs(values)
        if not 0 < sizes.max() < np.inf:
            return
        typical = np.sort(sizes)[len(sizes) // 2] or sizes.max()
        stretch = (typical / np.maximum(sizes, 1e-300)).clip(
            1 / tuning.SHAPE_CLIP, tuning.SHAPE_CLIP
        )
        for _ in range(roots):
            stretch = np.sqrt(stretch)
        turned = dot(vectors, self._shape)
        lengths = np.sqrt(squares(turned))
        wanted = lengths * stretch
        middle = np.sort(wanted)[len(sizes) // 2]
        stretch = (wanted / middle).clip(1 / tuning.THINNEST, tuning.WIDEST) / lengths
        self._shape, self._inverse = (
            turned * stretch[:, None],
            dot(self._inverse, vectors.T) / stretch,
        )
