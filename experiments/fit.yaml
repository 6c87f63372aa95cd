task: fit
description: "Predictions and their errors for your own survey."

# data=crops.csv y=corn x=[corn_pixels,soybean_pixels] area=county
family: nested_error
