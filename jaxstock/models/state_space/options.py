from jaxstock.models.state_space.model import StateSpace as StateSpace
