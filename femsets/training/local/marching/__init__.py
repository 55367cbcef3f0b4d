"""The patches' weak form in time: the equations of the heads, the steps that solve them, and a round's outcome."""
