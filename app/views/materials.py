"""How surfaces are lit in the 3D view, as replacements for parts of VTK's shaders.

One soft light that follows the camera costs less under software OpenGL than VTK's five. Glass shows only the
side that faces the camera, is clear in the middle, and has a line of constant width along its silhouette.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from core.display import UNDER_DOSED

# The alpha of a target's vertices holds their dose, from the first to the second share of the prescription.
ALPHA_SHARES = (0.5, 1.5)
_RING_STEP_MM = 2.0

_LIGHT = """
  vec3 outward = normalize(normalVCVSOutput), toEye = normalize(-vertexVC.xyz);
  vec3 lamp = normalize(vec3(-0.45, 0.6, 0.66));
  float facing = abs(dot(outward, toEye));
  float soft = 0.5 + 0.5 * dot(outward, lamp);
  float gleam = pow(max(dot(outward, normalize(lamp + toEye)), 0.0), 48.0);
  vec4 shade = vec4(diffuseColor * (0.16 + 0.72 * soft * soft + 0.28 * facing) + 0.22 * gleam, opacity);
"""
_GLASS = """
  float rim = pow(1.0 - facing, 2.5);
  shade.rgb = mix(shade.rgb, diffuseColor, min(1.5 * rim, 1.0));
  shade.a = opacityUniform + (1.0 - opacityUniform) * {rim} * rim;
"""
# The square of `facing` grows evenly with the distance from the silhouette, which gives that in pixels.
_LINE = """
  float squared = facing * facing;
  float pixelsIn = squared / max(length(vec2(dFdx(squared), dFdy(squared))), 1e-5);
  float line = 1.0 - smoothstep({width} - 0.8, {width} + 0.8, pixelsIn);
  shade = mix(shade, vec4(diffuseColor, 0.97), line * (1.0 - smoothstep(0.45, 0.7, facing)));
"""
_RINGS = f"""
  float steps = heightMM / {_RING_STEP_MM};
  float pitch = max(length(vec2(dFdx(steps), dFdy(steps))), 1e-4);
  float ring = 1.0 - smoothstep(0.25, 1.15, abs(fract(steps) - 0.5) / pitch);
  ring *= 1.0 - smoothstep(0.1, 0.2, pitch);
  shade = mix(shade, vec4(diffuseColor, 0.9), ring);
"""
# Stripes tell it from the shots without any sense of hue. The colder, the more solid.
_UNCOVERED = """
  float share = mix({}, {}, vertexColorVSOutput.a);
  float isCold = 1.0 - smoothstep(0.997, 1.003, share);
  float stripe = step(0.6, fract((gl_FragCoord.x + gl_FragCoord.y) / 5.0));
  vec3 cold = mix(vec3({}, {}, {}) * (0.62 + 0.45 * soft), vec3(1.0), 0.22 * stripe);
  shade = mix(shade, vec4(cold, max(shade.a, mix(0.85, 0.1, smoothstep(0.88, 1.01, share)))), isCold);
""".format(*ALPHA_SHARES, *np.divide(UNDER_DOSED, 255).round(3))
# Only the depth changes, so the surface is drawn in its true place.
_LIFT = """
  vec3 toEyeMC = -normalize(vertexVCVSOutput.xyz) * mat3(MCVCMatrix);
  vec4 lifted = MCDCMatrix * vec4(vertexMC.xyz + {mm} * toEyeMC, 1.0);
  gl_Position.z = max(lifted.z / max(lifted.w, 1e-3), -0.999) * gl_Position.w;
"""


@dataclass(frozen=True, kw_only=True)
class Material:
    """A way of drawing a surface.

    Attributes:
        rim: The opacity that glass gains where it turns away. With 0, the surface is not glass.
        line_pixels: The width of the glass's silhouette.
        lift_mm: The surface shows through whatever is less than this in front of it, such as its own shots.
        has_rings: Whether axial lines show its shape, as on a map.
        marks_uncovered: Whether parts under the prescription are marked. See `ALPHA_SHARES`.
    """

    rim: float = 0.0
    line_pixels: float = 0.0
    lift_mm: float = 0.0
    has_rings: bool = False
    marks_uncovered: bool = False

    def apply(self, actor: Any) -> None:
        shaders = actor.GetShaderProperty()
        shaders.ClearAllShaderReplacements()
        fragment, vertex = _LIGHT, ""
        if self.rim:
            fragment += _GLASS.format(rim=self.rim)
        if self.has_rings:
            fragment, vertex = fragment + _RINGS, "  heightMM = vertexMC.z;\n"
            for add, way in (
                (shaders.AddVertexShaderReplacement, "out"),
                (shaders.AddFragmentShaderReplacement, "in"),
            ):
                add("//VTK::Normal::Dec", True, f"//VTK::Normal::Dec\n{way} float heightMM;\n", False)
        if self.marks_uncovered:
            fragment += _UNCOVERED
        if self.line_pixels:
            fragment += _LINE.format(width=float(self.line_pixels))
        if self.lift_mm:
            vertex += _LIFT.format(mm=float(self.lift_mm))
        position = "//VTK::PositionVC::Impl"
        shaders.AddVertexShaderReplacement(position, True, f"{position}\n{vertex}", False)
        shaders.AddFragmentShaderReplacement(
            "//VTK::Light::Impl", True, f"{fragment}  gl_FragData[0] = shade;\n", False
        )
        actor.SetForceTranslucent(bool(self.rim))


SOLID = Material()
