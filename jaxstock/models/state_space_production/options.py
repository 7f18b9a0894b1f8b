from jaxstock.models.state_space_production.model import (
    StateSpaceProduction as StateSpaceProduction,
)
