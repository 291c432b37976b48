import numpy as np
from skimage import data


def test_simulate_makes_a_stack_over_its_picture(viewer, open_widget, press):
    photo = viewer.add_image(data.astronaut()[:64, :80], name="photo", scale=(2, 3), rotate=20)
    widget = open_widget("Simulate turbulence")
    widget.recipe.value = "car"
    press(widget)
    stack = viewer.layers["photo car"]
    assert stack.data.shape == (80, 64, 80, 3)
    assert abs(stack.data.mean() - photo.data.mean()) < 2
    np.testing.assert_allclose(stack.data_to_world((0, 5, 9))[1:], photo.data_to_world((5, 9)))
