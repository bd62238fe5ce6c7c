"""Every board on which a game of tic-tac-toe can end, when x moves first."""

import pandas as pd

_LINES = [(0, 1, 2), (3, 4, 5), (6, 7, 8), (0, 3, 6), (1, 4, 7), (2, 5, 8), (0, 4, 8), (2, 4, 6)]
_SQUARES = [f"{row} {column}" for row in ("top", "middle", "bottom") for column in ("left", "centre", "right")]


def end_boards() -> pd.DataFrame:
    """A column for each square, holding x, o or empty, and whether x won."""
    boards, ended = {" " * 9}, dict[str, bool]()
    for turn in range(9):
        mark = "xo"[turn % 2]
        boards = {board[:at] + mark + board[at + 1 :] for board in boards for at in range(9) if board[at] == " "}
        won = {board for board in boards if any(all(board[at] == mark for at in line) for line in _LINES)}
        ended |= dict.fromkeys(won, mark == "x")
        boards -= won
    ended |= dict.fromkeys(boards, False)
    lines = [[*(mark.strip() or "empty" for mark in board), "yes" if ended[board] else "no"] for board in sorted(ended)]
    return pd.DataFrame(lines, columns=[*_SQUARES, "x wins"])
