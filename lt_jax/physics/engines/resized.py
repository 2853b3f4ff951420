"""An engine whose design is being chosen."""

from lt_jax.physics.craft import Craft, Number
from lt_jax.physics.engines import Engine


class Resized(Engine):
    """Another engine, with factors on its thrust and on its exhaust speed."""

    engine: Engine
    thrust: Number
    exhaust_speed: Number

    def output(self, craft: Craft) -> tuple[Number, Number]:
        thrust_n, flow_kg_s = self.engine.output(craft)
        return self.thrust * thrust_n, self.thrust / self.exhaust_speed * flow_kg_s
