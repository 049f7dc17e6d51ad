"""Problems posed to the engine. Each builds its quadratic models and knows its duality gap."""
