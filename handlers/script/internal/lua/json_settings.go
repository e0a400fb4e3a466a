package lua

import (
	"fmt"
	"math"
	"slices"
)

// jsonSettings last for one run. In Redis they stay, and change the scripts of other clients.
type jsonSettings struct {
	encodeDepth, decodeDepth int
	precision                int
	sparseConvert            bool
	sparseRatio, sparseSafe  int
	encodeInvalid            string // off, on or null
	decodeInvalid            bool
	keepBuffer               bool // which no result depends on
}

func defaultJSONSettings() jsonSettings {
	return jsonSettings{
		encodeDepth: 1000, decodeDepth: 1000, precision: 14, sparseRatio: 2, sparseSafe: 10,
		encodeInvalid: "off", decodeInvalid: true, keepBuffer: true,
	}
}

// jsonSettingFunctions each set what they are given, and return the values in force.
func jsonSettingFunctions() Library {
	setting := func(arguments int, apply func(Call, *jsonSettings) int) func(Call) int {
		return func(c Call) int {
			c.require(c.count <= arguments, arguments+1, "found too many arguments")
			return apply(c, &c.t.m.json)
		}
	}
	return Library{
		"encode_max_depth":        setting(1, func(c Call, s *jsonSettings) int { return c.intSetting(1, &s.encodeDepth, 1, math.MaxInt32) }),
		"decode_max_depth":        setting(1, func(c Call, s *jsonSettings) int { return c.intSetting(1, &s.decodeDepth, 1, math.MaxInt32) }),
		"encode_number_precision": setting(1, func(c Call, s *jsonSettings) int { return c.intSetting(1, &s.precision, 1, 14) }),
		"encode_keep_buffer":      setting(1, func(c Call, s *jsonSettings) int { return c.boolSetting(&s.keepBuffer) }),
		"decode_invalid_numbers":  setting(1, func(c Call, s *jsonSettings) int { return c.boolSetting(&s.decodeInvalid) }),
		"encode_invalid_numbers": setting(1, func(c Call, s *jsonSettings) int {
			return c.choiceSetting(&s.encodeInvalid, "off", "on", "null")
		}),
		"encode_sparse_array": setting(3, func(c Call, s *jsonSettings) int {
			return c.boolSetting(&s.sparseConvert) +
				c.intSetting(2, &s.sparseRatio, 0, math.MaxInt32) +
				c.intSetting(3, &s.sparseSafe, 0, math.MaxInt32)
		}),
	}
}

func (c Call) intSetting(i int, setting *int, least, most int) int {
	if c.has(i) {
		n := c.integer(i)
		c.require(least <= n && n <= most, 1, fmt.Sprintf("expected integer between %d and %d", least, most))
		*setting = n
	}
	return c.returnInt(*setting)
}

func (c Call) boolSetting(setting *bool) int {
	choice := "off"
	if *setting {
		choice = "on"
	}
	results := c.choiceSetting(&choice, "off", "on")
	*setting = choice == "on"
	return results
}

// choiceSetting takes and returns "off" and "on" as booleans.
func (c Call) choiceSetting(setting *string, choices ...string) int {
	switch v := c.Arg(1); {
	case v.Kind() == KindBool && v.Truthy():
		*setting = "on"
	case v.Kind() == KindBool:
		*setting = "off"
	case !v.IsNil():
		choice := c.Str(1)
		c.require(slices.Contains(choices, choice), 1, fmt.Sprintf("invalid option '%.1024s'", choice))
		*setting = choice
	}
	if *setting == "null" {
		return c.Return(String("null"))
	}
	return c.Return(Bool(*setting == "on"))
}
