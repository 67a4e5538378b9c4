package dag

import (
	"net/url"
	"regexp"

	"golang.org/x/net/http/httpguts"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/text"
)

// httpClientImage stands for the runner's image, which only the controller knows, in the template of an http task.
const httpClientImage = "duopool-runner"

func (c *Checker) checkHTTPRequest(task *Task) {
	spec, request, at := task.Spec, task.Spec.HTTP, task.Path.Child("http")
	if request == nil {
		return
	}
	c.ForbidFields(task.Path, "a task with http runs Duopool's own client; remove one of the two", map[string]bool{
		"image": spec.Image != "", "command": len(spec.Command) > 0, "args": len(spec.Args) > 0, "script": spec.Script != "",
		"produces": len(spec.Produces) > 0, "consumes": len(spec.Consumes) > 0, "checkpoint": spec.Checkpoint != nil,
	})
	if u, err := url.Parse(request.URL); err != nil || u.Host == "" || (u.Scheme != "http" && u.Scheme != "https") {
		c.AddErrors(field.Invalid(at.Child("url"), text.SingleLine(request.URL, 200), "must be a URL such as https://example.com/path"))
	}
	if request.Method != "" && !httpguts.ValidHeaderFieldName(request.Method) {
		c.AddErrors(field.Invalid(at.Child("method"), request.Method, "must be a method such as GET or POST"))
	}
	for i, header := range request.Headers {
		if !httpguts.ValidHeaderFieldName(header.Name) {
			c.AddErrors(field.Invalid(at.Child("headers").Index(i).Child("name"), header.Name, "must be a header's name, such as Content-Type"))
			continue
		}
		c.checkEnvVar(header, at.Child("headers").Index(i))
	}
	for i, code := range request.SuccessCodes {
		if code < 100 || code > 599 {
			c.AddErrors(field.Invalid(at.Child("successCodes").Index(i), code, "must be an HTTP status code, from 100 to 599"))
		}
	}
	if _, err := regexp.Compile(request.SuccessPattern); err != nil {
		c.AddErrors(field.Invalid(at.Child("successPattern"), request.SuccessPattern, "must be a regular expression in Go's syntax: "+err.Error()))
	}
}
