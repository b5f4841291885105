from meek.coordinator.service.startup import open_coordinator

__all__ = ["open_coordinator"]
