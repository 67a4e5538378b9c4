package client

import (
	"context"
	"encoding/json"
	"net/url"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/rest"
)

// The functions in this file reach API groups for which a Client has no REST client. The CLI links no full clientset, which is large.

// GetJSON reads what the API server has at a path.
func GetJSON[T any](ctx context.Context, c *Client, path string, query url.Values) (value T, _ error) {
	request := c.Core.Get().AbsPath(path)
	for name := range query {
		request.Param(name, query.Get(name))
	}
	err := decodeResult(request.Do(ctx), &value)
	return value, err
}

// ListJSON returns the items of the list at a path.
func ListJSON[Item any](ctx context.Context, c *Client, path string, query url.Values) ([]Item, error) {
	list, err := GetJSON[struct{ Items []Item }](ctx, c, path, query)
	return list.Items, err
}

// PostJSON creates an object at a path, and replaces it with the API server's answer.
func PostJSON[T any](ctx context.Context, c *Client, path string, object *T) error {
	body, err := json.Marshal(object)
	if err != nil {
		return err
	}
	return decodeResult(c.Core.Post().AbsPath(path).SetHeader("Content-Type", runtime.ContentTypeJSON).Body(body).Do(ctx), object)
}

func decodeResult[T any](result rest.Result, into *T) error {
	// Only Error gives the server's own message.
	if err := result.Error(); err != nil {
		return err
	}
	body, _ := result.Raw() // It has the same error.
	return json.Unmarshal(body, into)
}
