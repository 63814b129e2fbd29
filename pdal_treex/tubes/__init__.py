"""Traces a stem as a chain of short tubes, and measures its diameter. Every preset measures with this."""
