# One run of Fig. 2, steps (a) to (g). The including file defines `number` and DTYPE.

from math import hypot

import numpy as np

from cfo._core import scratch_size

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from cfo cimport _core
from cfo._core cimport at_least_as_good, clamp
from cfo._study.stepper cimport Stepper

include "old_program.pxi"


cdef inline void copy_row(number[::1] row, const number[:, ::1] rows, Py_ssize_t p) noexcept nogil:
    memcpy(&row[0], &rows[p, 0], row.shape[0] * sizeof(number))


cdef class SweepRun(Stepper):
    """Score `points` into `fitness` and `violation`, call `tell`, and repeat until `done`.

    For an old program, also mark the failures that are NaN in `is_undefined`.
    """

    cdef readonly object points, fitness, violation, is_undefined, best_point, trajectory
    cdef readonly Py_ssize_t recorded, evaluations, best_step, best_probe
    cdef readonly bint saturated

    cdef number[:, ::1] position, previous, before, acceleration, last_acceleration, spare
    cdef number[::1] score, mass, lower, upper, centre, best
    cdef const number[::1] outer_lower, outer_upper, frep_cycle, move_factors
    cdef double[::1] excess, scratch
    cdef number alpha, beta, tolerance, min_move, best_score
    cdef double best_excess, inverse_diagonal
    cdef Py_ssize_t step, max_steps, shrink_every, window, frep_index, frep_restart, shrinks
    cdef _core.Scheme even_scheme, odd_scheme
    cdef int variant
    cdef object custom_retrieval
    cdef OldProgram old

    # The record, a row per step, and a box per shrink.
    cdef number[::1] step_mass, step_score, best_scores
    cdef double[::1] best_excesses, spreads
    cdef Py_ssize_t[::1] leaders, shrink_counts
    cdef number[:, :, ::1] boxes

    def __init__(self, rules, lower, upper, probes):
        count, dims = probes.shape
        self.max_steps, self.shrink_every = rules.max_steps, rules.shrink_every
        self.window, self.variant = rules.saturation_window, rules.variant
        self.even_scheme, self.odd_scheme = rules.even_scheme, rules.odd_scheme
        self.custom_retrieval = rules.custom_retrieval
        self.frep_cycle, self.frep_restart = rules.frep_cycle, rules.frep_restart
        self.move_factors = rules.move_factors
        cdef const number[::1] constants = np.array(
            [rules.alpha, rules.beta, rules.saturation_tolerance, rules.min_move], DTYPE
        )
        self.alpha, self.beta, self.tolerance = constants[0], constants[1], constants[2]
        self.min_move = constants[3]

        self.position = self.points = probes.copy()
        self.previous, self.before = probes.copy(), probes.copy()
        self.acceleration, self.last_acceleration = np.zeros((2, count, dims), DTYPE)
        self.score = self.fitness = np.zeros(count, DTYPE)
        self.excess = self.violation = np.zeros(count)
        self.is_undefined = np.zeros(count, np.uint8)
        if rules.program is not None:
            self.old, self.may_lose_probes = OldProgram(rules, count, self.is_undefined), True
        self.mass = np.zeros(count, DTYPE)
        self.scratch = np.empty(scratch_size(count, dims))
        self.outer_lower, self.outer_upper = lower, upper
        self.lower, self.upper = lower.copy(), upper.copy()
        self.inverse_diagonal = 1 / max(hypot(*(upper - lower)), 1e-300)
        self.centre = probes[0].copy()
        self.best = self.best_point = probes[0].copy()
        self.best_score, self.best_excess = -INFINITY, INFINITY
        self.trajectory = [] if rules.keep_trajectories else None

        steps = self.max_steps + 1
        self.step_mass, self.step_score, self.best_scores = np.empty((3, steps), DTYPE)
        self.best_excesses, self.spreads = np.empty((2, steps))
        self.leaders, self.shrink_counts = np.empty((2, steps), np.intp)
        self.boxes = np.empty((steps // self.shrink_every + 1, 2, dims), DTYPE)
        self.record_box()

    cdef int advance(self, Py_ssize_t known) except -1 nogil:
        # (d) The caller has computed the fitnesses.
        _core.weigh[number](self.score, self.excess, self.mass)
        self.record_step(known)
        if self.is_over(known):
            self.done = True
            return 0

        if self.step > 0:  # the first acceleration is zero
            self.accelerate()  # (e)
            self.frep_index += 1  # (f)
            if self.frep_index == self.frep_cycle.shape[0]:
                self.frep_index = self.frep_restart
            if self.step >= 20 and self.step % self.shrink_every == 0:  # (g)
                self.shrink()
                self.retrieve()

        self.step += 1
        self.move()  # (b)
        self.retrieve()  # (c)
        return 0

    cdef bint is_over(self, Py_ssize_t known) noexcept nogil:
        """Step (h), and the other ends of a run."""
        cdef bint has_no_mass = False
        if self.old is None:
            has_no_mass = self.best_score == -INFINITY and self.best_excess == INFINITY
            self.saturated = _core.has_saturated[number](
                self.step_mass, self.step, self.window, self.tolerance
            )
        else:
            self.old.take_step(self.step, self.score, self.excess, self.mass)
            self.saturated = self.old.has_saturated(self.step, self.window, self.tolerance)
        return (
            self.saturated or self.step == self.max_steps or known < self.score.shape[0]
            or has_no_mass
        )

    cdef void accelerate(self) noexcept nogil:
        """Equation (2)."""
        _core.accelerate[number](
            self.position, self.mass, self.alpha, self.beta, self.acceleration, self.scratch,
            self.variant,
        )
        if self.old is not None:
            self.old.spread_nan(self.position, self.alpha, self.beta, self.acceleration)
        if self.move_factors[self.step] != 1:
            self.scale_acceleration(self.move_factors[self.step])

    cdef void scale_acceleration(self, number factor) noexcept nogil:
        """Apply gravity and the time step, so that `move` has only to add."""
        cdef Py_ssize_t k
        cdef number *acceleration = &self.acceleration[0, 0]
        for k in range(self.acceleration.shape[0] * self.acceleration.shape[1]):
            acceleration[k] = acceleration[k] * factor
        if self.old is None:
            _core.keep_finite[number](self.acceleration)

    cdef void move(self) noexcept nogil:
        """Equation (1)."""
        cdef Py_ssize_t k
        self.spare = self.before
        self.before = self.previous
        self.previous = self.spare
        cdef number *position = &self.position[0, 0]
        cdef number *previous = &self.previous[0, 0]
        cdef number *acceleration = &self.acceleration[0, 0]
        for k in range(self.position.shape[0] * self.position.shape[1]):
            previous[k] = position[k]
            position[k] = position[k] + acceleration[k]
        self.spare = self.last_acceleration
        self.last_acceleration = self.acceleration
        self.acceleration = self.spare

    cdef int retrieve(self) except -1 nogil:
        cdef _core.Scheme scheme = self.odd_scheme if self.step % 2 else self.even_scheme
        if self.old is not None:
            self.old.retrieve(
                scheme, self.position, self.previous, self.before, self.last_acceleration,
                self.lower, self.upper, self.frep_cycle[self.frep_index], self.min_move,
            )
        elif self.custom_retrieval is None:
            _core.retrieve[number](
                scheme, self.position, self.previous, self.before, self.last_acceleration,
                self.lower, self.upper, self.frep_cycle[self.frep_index], self.min_move,
            )
        else:
            with gil:
                self.custom_retrieval(
                    self.points, np.asarray(self.previous), np.asarray(self.lower),
                    np.asarray(self.upper), np.asarray(self.frep_cycle)[self.frep_index],
                )
        if self.old is None:
            self.confine()
        else:
            self.old.confine(self.position, self.outer_lower, self.outer_upper)
        # The listing shrinks around the best probe's stored position, which retrieval can move.
        if self.best_step == self.step:
            copy_row(self.centre, self.position, self.best_probe)
        elif self.best_step == self.step - 1:
            copy_row(self.centre, self.previous, self.best_probe)
        return 0

    cdef void confine(self) noexcept nogil:
        """Rounding must never carry a probe out of the user's box."""
        cdef Py_ssize_t p, i, dims = self.position.shape[1]
        cdef const number *lower = &self.outer_lower[0]
        cdef const number *upper = &self.outer_upper[0]
        cdef number *point
        for p in range(self.position.shape[0]):
            point = &self.position[p, 0]
            for i in range(dims):
                point[i] = clamp(point[i], lower[i], upper[i])

    cdef void shrink(self) noexcept nogil:
        """Move every bound halfway to the best point of the run."""
        cdef Py_ssize_t i
        for i in range(self.lower.shape[0]):
            self.lower[i] = self.lower[i] + (self.centre[i] - self.lower[i]) / 2
            self.upper[i] = self.upper[i] - (self.upper[i] - self.centre[i]) / 2
        self.shrinks += 1
        self.record_box()

    cdef void record_box(self) noexcept nogil:
        self.boxes[self.shrinks, 0, :] = self.lower
        self.boxes[self.shrinks, 1, :] = self.upper

    cdef int record_step(self, Py_ssize_t known) except -1 nogil:
        cdef Py_ssize_t j = self.step, p = _core.find_leader[number](self.score, self.excess)
        if at_least_as_good(self.score[p], self.excess[p], self.best_score, self.best_excess):
            self.best_score, self.best_excess = self.score[p], self.excess[p]
            self.best_step, self.best_probe = j, p
            copy_row(self.best, self.position, p)
            copy_row(self.centre, self.position, p)
        self.leaders[j], self.shrink_counts[j] = p, self.shrinks
        self.step_mass[j], self.step_score[j] = self.mass[p], self.score[p]
        self.best_scores[j], self.best_excesses[j] = self.best_score, self.best_excess
        self.spreads[j] = self.mean_distance(p)
        self.evaluations += known
        self.recorded += 1
        if self.trajectory is not None:
            with gil:
                self.trajectory.append(self.points.copy())
        return 0

    cdef double mean_distance(self, Py_ssize_t leader) noexcept nogil:
        """From the other probes to the leader, as a share of the first box's diagonal."""
        cdef Py_ssize_t p, i, count = self.position.shape[0], dims = self.position.shape[1]
        cdef const number *goal = &self.position[leader, 0]
        cdef const number *point
        cdef double offset, squared, total = 0, scale = self.inverse_diagonal
        for p in range(count):
            point, squared = &self.position[p, 0], 0
            for i in range(dims):
                offset = <double>(point[i] - goal[i]) * scale
                squared += offset * offset
            total += sqrt(squared)
        return total / (count - 1)

    def progress(self):
        """The best fitness so far and its violation, by step."""
        steps = self.recorded
        return np.asarray(self.best_scores)[:steps], np.asarray(self.best_excesses)[:steps]

    def history(self):
        """The columns of the record, by name."""
        steps = self.recorded
        best_fitness, violation = self.progress()
        boxes = np.asarray(self.boxes)[np.asarray(self.shrink_counts)[:steps]]
        return {
            "step": np.arange(steps),
            "best_fitness": best_fitness,
            "constraint_violation": violation,
            "step_fitness": np.asarray(self.step_score)[:steps],
            "best_probe": np.asarray(self.leaders)[:steps],
            "mean_distance": np.asarray(self.spreads)[:steps],
            "lower": boxes[:, 0],
            "upper": boxes[:, 1],
        }
