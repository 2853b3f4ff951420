"""Space: elements, time, frames, ephemerides, gravity and shadows. No optimal control."""
