"""Calls to a level of theory: counted, limited, and kept so that none is paid for twice."""
