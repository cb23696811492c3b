"""A plane steel frame of two bays and two storeys, in kips and inches.

The figures in sections.csv are rounded. They are for trying the search, and not for design.
"""

import numpy as np

BAY, STOREY, MODULUS = 288.0, 156.0, 29_000.0
DISTRIBUTED = {1: 0.22, 2: 0.11}  # by level, on the beams
SIDEWAYS = {1: 16.0, 2: 10.0}  # by level, on the left column


def frame(outer, middle, floor, roof):
    """Give the weight in pounds, each member's stress, and each storey's drift."""
    members = []  # a section, the nodes at its ends, and its distributed load
    for level in (1, 2):
        for line, section in enumerate((outer, middle, outer)):
            members.append((section, 3 * level - 3 + line, 3 * level + line, 0.0))
        for left in (3 * level, 3 * level + 1):
            members.append((floor if level == 1 else roof, left, left + 1, DISTRIBUTED[level]))

    stiffness, forces, parts = np.zeros((27, 27)), np.zeros(27), []
    for section, first, second, load in members:
        length = BAY if load else STOREY
        turn = np.eye(3) if load else np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
        turn = np.kron(np.eye(2), turn)
        own = member_stiffness(section, length) @ turn
        fixed = load * length / 2 * np.array([0, 1, length / 6, 0, 1, -length / 6])
        freedoms = np.r_[3 * first : 3 * first + 3, 3 * second : 3 * second + 3]
        stiffness[np.ix_(freedoms, freedoms)] += turn.T @ own
        forces[freedoms] -= fixed
        parts.append((section, length, own, fixed, freedoms))
    for level, push in SIDEWAYS.items():
        forces[9 * level] += push
    moves = np.zeros(27)
    moves[9:] = np.linalg.solve(stiffness[9:, 9:], forces[9:])  # the feet are fixed

    weight, stresses = 0.0, []
    for section, length, own, fixed, freedoms in parts:
        ends = np.abs(own @ moves[freedoms] + fixed)
        stresses.append(ends[0] / section.A + max(ends[2], ends[5]) / section.Sx)
        weight += section.w * length / 12
    return {"weight": weight, "stress": stresses, "drift": np.diff(moves[::9])}


def member_stiffness(section, length):
    """Make the matrix of a straight member, in its own axes."""
    shape = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    levers = np.array([1, length, 1, length])
    matrix = np.zeros((6, 6))
    matrix[np.ix_([0, 3], [0, 3])] = section.A / length * np.array([[1, -1], [-1, 1]])
    bending = [1, 2, 4, 5]
    matrix[np.ix_(bending, bending)] = section.Ix / length**3 * np.outer(levers, levers) * shape
    return MODULUS * matrix
