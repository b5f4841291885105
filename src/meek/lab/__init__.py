"""Studies that need no broker: scenarios, simulation, import, comparison and audit."""
