import { drawStations } from "./map.js";
import { byId } from "./plots.js";

if (byId("map")) drawStations("map");
