"""Models of bridges and chips, which see only the bytes that the real ones would.

The models of other makers' devices repeat the drivers' register and opcode numbers on purpose. If they imported them, a
wrong number in a driver would go unnoticed.
"""
