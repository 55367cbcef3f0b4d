"""The analysis that a solver's deck states, and the groups of the mesh that a case needs to state it too.

It lies in this package because a case names only groups, so reading the deck as a mesh must give them.
"""
