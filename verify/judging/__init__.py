"""What tableaux and the other kinds of method share: precision, and solving for a wrong entry.

A method is a table of entries that must meet polynomial conditions, whatever those are.
"""
