"""The parts of a leg: small Equinox modules, each kind behind one abstract class.

A part's numbers are traced, so a new value compiles nothing and can be differentiated. A flag that
may change between solves is a number too.
"""
