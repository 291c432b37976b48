"""The scoreboard, on which every change to a result is judged."""
