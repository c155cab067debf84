// `validatorUrl: null` keeps Swagger UI from sending the document to an outside validator.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#swagger-ui", deepLinking: true, validatorUrl: null });
