"""The paper's subject: one vehicle's route, and the whole flow. It needs no other part of evlab."""
