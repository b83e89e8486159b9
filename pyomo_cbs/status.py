"""Why a search stopped."""

from enum import StrEnum


class Status(StrEnum):
    SOLVED = "solved"
    PROVEN_OPTIMAL = "proven_optimal"
    TIME_LIMIT = "time_limit"
    EVALUATION_LIMIT = "evaluation_limit"
    INTERRUPTED = "interrupted"
    NO_FEASIBLE_POINT = "no_feasible_point"
    PROVEN_INFEASIBLE = "proven_infeasible"
    UNBOUNDED = "unbounded"

    def sol_code(self, feasible: bool) -> int:
        """AMPL's solve_result_num."""
        code = _SOL_CODES[self]
        return code + 70 if code > 400 and not feasible else code


_SOL_CODES = dict(zip(Status, (0, 1, 402, 403, 401, 200, 201, 300), strict=True))
