package pools

import (
	"regexp"
	"strconv"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// pricePattern is the pattern that the CRD has for prices.
var pricePattern = regexp.MustCompile(`^[0-9]{1,12}(\.[0-9]{1,12})?$`)

// ParsePrice returns the value of a price, or an error that names its field.
func ParsePrice(price v1alpha1.Price, path *field.Path) (float64, field.ErrorList) {
	if !pricePattern.MatchString(string(price)) {
		return 0, field.ErrorList{field.Invalid(path, string(price), `must be a decimal such as "2.5", with no sign or unit`)}
	}
	value, _ := strconv.ParseFloat(string(price), 64) // The pattern admits only numbers.
	return value, nil
}

// SlotPrices returns what an hour of one slot costs on each flavor. priced is false if no flavor has a price. A flavor with no price
// is free if another has one.
func (fs Flavors) SlotPrices() (prices PerFlavor[float64], priced bool) {
	for f := range fs.All() {
		if f.PricePerSlotHour != nil {
			prices[f.ID], _ = ParsePrice(*f.PricePerSlotHour, nil) // Parse has checked it.
			priced = true
		}
	}
	return prices, priced
}
