"""A power-limited transfer between nearby circular orbits in one revolution, with a battery.

The symbols are those of docs/battery.md. δ is the throttle, W the thrust acceleration, and δ_sh is
0 in the shadow [π − s, π + s] and 1 outside it. ε and η are the specific masses of the thruster and
the battery, relative to the power source's. Nγ is the thruster's power over the source's, and ξB
the battery's mass over the source's. J is the cost of the *classical* transfer, which has no
battery, and Je the cost with one.
"""
